#include <span>
#include <utility>

#include "metastore/rocks_files_internal.h"
#include "metastore/rocks_status_internal.h"

namespace vdisk::metastore {
namespace {

using rocksdb::IOStatus;
using rocksdb::Slice;
using Io = const rocksdb::IOOptions&;
using Debug = rocksdb::IODebugContext*;

Result<std::unique_ptr<File>> open_with_retries(FileSystem& files, const std::string& path,
                                                OpenMode mode) {
  return retry_during_shortage([&] { return files.open(path, mode); });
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

// A table that keeps its descriptor in OpenTables, and opens the file again after it has been
// evicted. RocksDB's own limit on open tables would not do: it does not count the tables that a
// scan or a compaction is using, and RocksDB needs extra reads to reopen a table.
class TableFile final : public rocksdb::FSRandomAccessFile {
 public:
  TableFile(FileSystem& files, std::string path, OpenTables& open, uint64_t number)
      : files_(files), path_(std::move(path)), open_(open), number_(number) {}
  TableFile(const TableFile&) = delete;
  ~TableFile() override { open_.erase(number_); }

  Result<std::shared_ptr<File>> open() const {
    if (auto kept = open_.get(number_)) return std::move(*kept);
    std::shared_ptr<File> file = VDISK_TRY(open_with_retries(files_, path_, OpenMode::kRead));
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
    const Status replaced = retry_during_shortage(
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
    return to_rocks(retry_during_shortage([&] { return files_.sync_folder(path_); }));
  }
  IOStatus Close(Io, Debug) override { return IOStatus::OK(); }

 private:
  FileSystem& files_;
  const std::string path_;
};

}  // namespace

Result<std::unique_ptr<rocksdb::FSRandomAccessFile>> open_table_file(FileSystem& files,
                                                                     const std::string& path,
                                                                     OpenTables& open_tables,
                                                                     uint64_t number) {
  auto table = std::make_unique<TableFile>(files, path, open_tables, number);
  VDISK_TRY(table->open());
  return table;
}

Result<std::unique_ptr<rocksdb::FSSequentialFile>> open_sequential_file(FileSystem& files,
                                                                        const std::string& path) {
  auto file = VDISK_TRY(open_with_retries(files, path, OpenMode::kRead));
  return std::make_unique<SequentialFile>(std::move(file));
}

Result<std::unique_ptr<rocksdb::FSWritableFile>> create_writable_file(FileSystem& files,
                                                                      const std::string& path,
                                                                      WrittenFiles& written) {
  if (path.substr(path.rfind('/') + 1).starts_with("MANIFEST-"))
    return std::make_unique<Manifest>(files, path, written);
  auto file = VDISK_TRY(open_with_retries(files, path, OpenMode::kOverwrite));
  if (path.ends_with(".log")) written.begin_log(path);
  return std::make_unique<AppendedFile>(std::move(file), path, written);
}

std::unique_ptr<rocksdb::FSDirectory> open_folder_for_sync(FileSystem& files,
                                                           const std::string& path) {
  return std::make_unique<Folder>(files, path);
}

}  // namespace vdisk::metastore
