#include "metastore/rocks_files.h"

#include <rocksdb/file_system.h>

#include <atomic>
#include <thread>
#include <utility>

#include "base/lru_cache.h"

namespace vdisk::metastore {
namespace {

using rocksdb::FileOptions;
using rocksdb::IOStatus;
using rocksdb::Slice;
using Io = const rocksdb::IOOptions&;
using Debug = rocksdb::IODebugContext*;
using Path = const std::string&;

template <typename T>
IOStatus to_rocks(const Result<T>& result) {
  if (result) return IOStatus::OK();
  const std::string& message = result.error().message;
  if (result.is(Code::kNotFound)) return IOStatus::PathNotFound(message);
  if (result.is(Code::kNoSpace)) return IOStatus::NoSpace(message);
  if (result.is(Code::kExhausted))
    return IOStatus::IOError(fmt::format("{}: {}", kShortageText, message));
  return IOStatus::IOError(message);
}

// After a failure in its background work, RocksDB takes no change until it is opened again. So a
// call that needs a descriptor first waits for a short shortage to pass.
template <typename Call>
auto outlast_shortage(const Call& call) {
  for (int tries = 50;; --tries) {
    auto result = call();
    if (!result.is(Code::kExhausted) || tries == 0) return result;
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  }
}

template <typename T>
IOStatus to_rocks(Result<T> result, T* out) {
  if (result) *out = std::move(*result);
  return to_rocks(result);
}

IOStatus read_slice(File& file, uint64_t offset, std::span<char> scratch, Slice* out) {
  const auto length = file.read(offset, scratch);
  *out = Slice(scratch.data(), length.value_or(0));
  return to_rocks(length);
}

class SequentialFile final : public rocksdb::FSSequentialFile {
 public:
  explicit SequentialFile(std::unique_ptr<File> file) : file_(std::move(file)) {}

  IOStatus Read(size_t length, Io, Slice* out, char* scratch, Debug) override {
    IOStatus status = read_slice(*file_, offset_, {scratch, length}, out);
    offset_ += out->size();
    return status;
  }
  IOStatus Skip(uint64_t length) override {
    offset_ += length;
    return IOStatus::OK();
  }

 private:
  const std::unique_ptr<File> file_;
  uint64_t offset_ = 0;
};

using OpenTables = LruCache<uint64_t, std::shared_ptr<File>>;

// RocksDB's own limit on open tables does not count those that a scan or a compaction is using, and
// reopening one costs it reads. So a table here opens its file again whenever it has lost it.
class RandomAccessFile final : public rocksdb::FSRandomAccessFile {
 public:
  RandomAccessFile(FileSystem& files, std::string path, OpenTables& open, uint64_t number)
      : files_(files), path_(std::move(path)), open_(open), number_(number) {}
  RandomAccessFile(const RandomAccessFile&) = delete;
  ~RandomAccessFile() override { open_.erase(number_); }

  Result<std::shared_ptr<File>> open() const {
    if (auto kept = open_.get(number_)) return std::move(*kept);
    std::shared_ptr<File> file =
        VDISK_TRY(outlast_shortage([&] { return files_.open(path_, OpenMode::kRead); }));
    open_.put(number_, file, 1);
    return file;
  }

  IOStatus Read(uint64_t offset, size_t length, Io, Slice* out, char* scratch,
                Debug) const override {
    const auto file = open();
    return file ? read_slice(**file, offset, {scratch, length}, out) : to_rocks(file);
  }

 private:
  FileSystem& files_;
  const std::string path_;
  OpenTables& open_;
  const uint64_t number_;
};

class AppendedFile final : public rocksdb::FSWritableFile {
 public:
  AppendedFile(std::unique_ptr<File> file, std::string path, WrittenFiles& written)
      : file_(std::move(file)), path_(std::move(path)), written_(written) {}

  using FSWritableFile::Append;
  IOStatus Append(const Slice& data, Io, Debug) override {
    const Status written = file_->write(size_, data.ToStringView());
    if (written) written_.note_append(path_, size_ += data.size());
    return to_rocks(written);
  }
  IOStatus Sync(Io, Debug) override { return to_rocks(file_->sync()); }
  IOStatus Flush(Io, Debug) override { return IOStatus::OK(); }
  IOStatus Close(Io, Debug) override { return IOStatus::OK(); }
  uint64_t GetFileSize(Io, Debug) override { return size_; }
  bool IsSyncThreadSafe() const override { return true; }

 private:
  const std::unique_ptr<File> file_;
  const std::string path_;
  WrittenFiles& written_;
  uint64_t size_ = 0;
};

// RocksDB does not open a manifest whose last record a power cut tore, so each sync replaces the
// whole file instead of appending to it. Manifests are small, and seldom change.
class Manifest final : public rocksdb::FSWritableFile {
 public:
  Manifest(FileSystem& files, std::string path, WrittenFiles& written)
      : files_(files), path_(std::move(path)), written_(written) {}

  using FSWritableFile::Append;
  IOStatus Append(const Slice& data, Io, Debug) override {
    content_.append(data.ToStringView());
    return IOStatus::OK();
  }
  IOStatus Sync(Io, Debug) override {
    const Status replaced = outlast_shortage(
        [&] { return replace_file(files_, path_, parent_of(path_) + "/manifest.new", content_); });
    if (replaced) written_.note_manifest(path_, content_.size());
    return to_rocks(replaced);
  }
  IOStatus Flush(Io, Debug) override { return IOStatus::OK(); }
  IOStatus Close(Io, Debug) override { return IOStatus::OK(); }
  uint64_t GetFileSize(Io, Debug) override { return content_.size(); }

 private:
  FileSystem& files_;
  const std::string path_;
  WrittenFiles& written_;
  std::string content_;
};

class Folder final : public rocksdb::FSDirectory {
 public:
  Folder(FileSystem& files, std::string path) : files_(files), path_(std::move(path)) {}

  IOStatus Fsync(Io, Debug) override {
    return to_rocks(outlast_shortage([&] { return files_.sync_folder(path_); }));
  }
  IOStatus Close(Io, Debug) override { return IOStatus::OK(); }

 private:
  FileSystem& files_;
  const std::string path_;
};

class RocksFiles final : public rocksdb::FileSystem {
 public:
  RocksFiles(vdisk::FileSystem& files, WrittenFiles& written) : files_(files), written_(written) {}

  const char* Name() const override { return "vdisk"; }

  IOStatus NewSequentialFile(Path path, const FileOptions&,
                             std::unique_ptr<rocksdb::FSSequentialFile>* out, Debug) override {
    return open<SequentialFile>(path, OpenMode::kRead, out);
  }
  IOStatus NewRandomAccessFile(Path path, const FileOptions&,
                               std::unique_ptr<rocksdb::FSRandomAccessFile>* out, Debug) override {
    auto table = std::make_unique<RandomAccessFile>(files_, path, open_tables_, ++tables_);
    const auto opened = table->open();
    if (opened) *out = std::move(table);
    return to_rocks(opened);
  }
  IOStatus NewWritableFile(Path path, const FileOptions&,
                           std::unique_ptr<rocksdb::FSWritableFile>* out, Debug) override {
    if (!path.substr(path.rfind('/') + 1).starts_with("MANIFEST-")) {
      IOStatus opened = open<AppendedFile>(path, OpenMode::kOverwrite, out, path, written_);
      if (opened.ok() && path.ends_with(".log")) written_.begin_log(path);
      return opened;
    }
    *out = std::make_unique<Manifest>(files_, path, written_);
    return IOStatus::OK();
  }
  IOStatus NewDirectory(Path path, Io, std::unique_ptr<rocksdb::FSDirectory>* out, Debug) override {
    *out = std::make_unique<Folder>(files_, path);
    return IOStatus::OK();
  }

  IOStatus FileExists(Path path, Io, Debug) override {
    const auto info = files_.info(path);
    return info.is(Code::kNotFound) ? IOStatus::NotFound() : to_rocks(info);
  }
  IOStatus GetFileSize(Path path, Io, uint64_t* out, Debug) override {
    const auto info = files_.info(path);
    *out = info ? info->size : 0;
    return to_rocks(info);
  }
  IOStatus IsDirectory(Path path, Io, bool* out, Debug) override {
    const auto info = files_.info(path);
    if (out != nullptr) *out = info && info->is_folder;
    return to_rocks(info);
  }
  IOStatus GetChildren(Path path, Io, std::vector<std::string>* out, Debug) override {
    return to_rocks(outlast_shortage([&] { return files_.list(path); }), out);
  }
  IOStatus GetFreeSpace(Path path, Io, uint64_t* out, Debug) override {
    const auto space = files_.space(path);
    *out = space ? space->free : 0;
    return to_rocks(space);
  }
  IOStatus GetAbsolutePath(Path path, Io, std::string* out, Debug) override {
    *out = path;
    return IOStatus::OK();
  }

  IOStatus CreateDir(Path path, Io, Debug) override { return to_rocks(files_.make_folder(path)); }
  IOStatus CreateDirIfMissing(Path path, Io io, Debug debug) override {
    return CreateDir(path, io, debug);
  }
  IOStatus DeleteFile(Path path, Io, Debug) override { return to_rocks(files_.remove(path)); }
  IOStatus DeleteDir(Path path, Io, Debug) override { return to_rocks(files_.remove(path)); }
  IOStatus RenameFile(Path from, Path to, Io, Debug) override {
    return to_rocks(files_.rename(from, to));
  }

  IOStatus LockFile(Path, Io, rocksdb::FileLock** out, Debug) override {
    *out = &lock_;
    return IOStatus::OK();
  }
  IOStatus UnlockFile(rocksdb::FileLock*, Io, Debug) override { return IOStatus::OK(); }

  IOStatus GetFileModificationTime(Path, Io, uint64_t*, Debug) override {
    return IOStatus::NotSupported();
  }
  IOStatus GetTestDirectory(Io, std::string*, Debug) override { return IOStatus::NotSupported(); }

 private:
  template <typename Wrapper, typename Interface, typename... Rest>
  IOStatus open(Path path, OpenMode mode, std::unique_ptr<Interface>* out, Rest&... rest) {
    auto file = outlast_shortage([&] { return files_.open(path, mode); });
    if (file) *out = std::make_unique<Wrapper>(std::move(*file), rest...);
    return to_rocks(file);
  }

  vdisk::FileSystem& files_;
  WrittenFiles& written_;
  OpenTables open_tables_{kMostOpenTables};
  std::atomic<uint64_t> tables_ = 0;
  rocksdb::FileLock lock_;
};

}  // namespace

WrittenFiles::Latest WrittenFiles::latest() {
  const std::lock_guard lock(mutex_);
  return latest_;
}

uint64_t WrittenFiles::logs() {
  const std::lock_guard lock(mutex_);
  return latest_.logs;
}

void WrittenFiles::begin_log(const std::string& path) {
  const std::lock_guard lock(mutex_);
  latest_.log = {path, 0};
  ++latest_.logs;
}

void WrittenFiles::note_append(const std::string& path, uint64_t size) {
  const std::lock_guard lock(mutex_);
  if (path == latest_.log.path) latest_.log.size = size;
}

void WrittenFiles::note_manifest(const std::string& path, uint64_t size) {
  const std::lock_guard lock(mutex_);
  latest_.manifest = {path, size};
}

std::shared_ptr<rocksdb::FileSystem> make_rocks_files(FileSystem& files, WrittenFiles& written) {
  return std::make_shared<RocksFiles>(files, written);
}

}  // namespace vdisk::metastore
