#include "metastore/rocks_files.h"

#include <rocksdb/file_system.h>

#include <string>
#include <utility>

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
  return IOStatus::IOError(message);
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

class RandomAccessFile final : public rocksdb::FSRandomAccessFile {
 public:
  explicit RandomAccessFile(std::unique_ptr<File> file) : file_(std::move(file)) {}

  IOStatus Read(uint64_t offset, size_t length, Io, Slice* out, char* scratch,
                Debug) const override {
    return read_slice(*file_, offset, {scratch, length}, out);
  }

 private:
  const std::unique_ptr<File> file_;
};

class AppendedFile final : public rocksdb::FSWritableFile {
 public:
  explicit AppendedFile(std::unique_ptr<File> file) : file_(std::move(file)) {}

  using FSWritableFile::Append;
  IOStatus Append(const Slice& data, Io, Debug) override {
    const Status written = file_->write(size_, data.ToStringView());
    if (written) size_ += data.size();
    return to_rocks(written);
  }
  IOStatus Sync(Io, Debug) override { return to_rocks(file_->sync()); }
  IOStatus Flush(Io, Debug) override { return IOStatus::OK(); }
  IOStatus Close(Io, Debug) override { return IOStatus::OK(); }
  uint64_t GetFileSize(Io, Debug) override { return size_; }
  bool IsSyncThreadSafe() const override { return true; }

 private:
  const std::unique_ptr<File> file_;
  uint64_t size_ = 0;
};

// RocksDB does not open a manifest whose last record a power cut tore, so each sync replaces the
// whole file instead of appending to it. Manifests are small, and seldom change.
class Manifest final : public rocksdb::FSWritableFile {
 public:
  Manifest(FileSystem& files, std::string path) : files_(files), path_(std::move(path)) {}

  using FSWritableFile::Append;
  IOStatus Append(const Slice& data, Io, Debug) override {
    content_.append(data.ToStringView());
    return IOStatus::OK();
  }
  IOStatus Sync(Io, Debug) override {
    return to_rocks(replace_file(files_, path_, parent_of(path_) + "/manifest.new", content_));
  }
  IOStatus Flush(Io, Debug) override { return IOStatus::OK(); }
  IOStatus Close(Io, Debug) override { return IOStatus::OK(); }
  uint64_t GetFileSize(Io, Debug) override { return content_.size(); }

 private:
  FileSystem& files_;
  const std::string path_;
  std::string content_;
};

class Folder final : public rocksdb::FSDirectory {
 public:
  Folder(FileSystem& files, std::string path) : files_(files), path_(std::move(path)) {}

  IOStatus Fsync(Io, Debug) override { return to_rocks(files_.sync_folder(path_)); }
  IOStatus Close(Io, Debug) override { return IOStatus::OK(); }

 private:
  FileSystem& files_;
  const std::string path_;
};

class RocksFiles final : public rocksdb::FileSystem {
 public:
  explicit RocksFiles(vdisk::FileSystem& files) : files_(files) {}

  const char* Name() const override { return "vdisk"; }

  IOStatus NewSequentialFile(Path path, const FileOptions&,
                             std::unique_ptr<rocksdb::FSSequentialFile>* out, Debug) override {
    return open<SequentialFile>(path, OpenMode::kRead, out);
  }
  IOStatus NewRandomAccessFile(Path path, const FileOptions&,
                               std::unique_ptr<rocksdb::FSRandomAccessFile>* out, Debug) override {
    return open<RandomAccessFile>(path, OpenMode::kRead, out);
  }
  IOStatus NewWritableFile(Path path, const FileOptions&,
                           std::unique_ptr<rocksdb::FSWritableFile>* out, Debug) override {
    if (!path.substr(path.rfind('/') + 1).starts_with("MANIFEST-")) {
      return open<AppendedFile>(path, OpenMode::kOverwrite, out);
    }
    *out = std::make_unique<Manifest>(files_, path);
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
    return to_rocks(files_.list(path), out);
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
  template <typename Wrapper, typename Interface>
  IOStatus open(Path path, OpenMode mode, std::unique_ptr<Interface>* out) {
    auto file = files_.open(path, mode);
    if (file) *out = std::make_unique<Wrapper>(std::move(*file));
    return to_rocks(file);
  }

  vdisk::FileSystem& files_;
  rocksdb::FileLock lock_;
};

}  // namespace

std::shared_ptr<rocksdb::FileSystem> make_rocks_files(FileSystem& files) {
  return std::make_shared<RocksFiles>(files);
}

}  // namespace vdisk::metastore
