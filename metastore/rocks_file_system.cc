#include <rocksdb/file_system.h>

#include <algorithm>
#include <atomic>

#include "base/headroom.h"
#include "metastore/rocks_file_system_internal.h"
#include "metastore/rocks_files_internal.h"
#include "metastore/rocks_status_internal.h"

namespace vdisk::metastore {
namespace {

using rocksdb::FileOptions;
using rocksdb::IOStatus;
using Io = const rocksdb::IOOptions&;
using Debug = rocksdb::IODebugContext*;
using Path = const std::string&;

// The metadata of 10 TiB has about a hundred tables. Under the usual limit of 1,024 descriptors,
// clients and extent groups need them more than tables do.
size_t default_open_tables() { return std::clamp<uint64_t>(descriptor_limit() / 64, 40, 256); }

class RocksFileSystem final : public rocksdb::FileSystem {
 public:
  RocksFileSystem(vdisk::FileSystem& files, WrittenFiles& written, size_t open_tables)
      : files_(files), written_(written), open_tables_(open_tables) {}

  const char* Name() const override { return "vdisk"; }

  IOStatus NewSequentialFile(Path path, const FileOptions&,
                             std::unique_ptr<rocksdb::FSSequentialFile>* out, Debug) override {
    return to_rocks(open_sequential_file(files_, path), out);
  }
  IOStatus NewRandomAccessFile(Path path, const FileOptions&,
                               std::unique_ptr<rocksdb::FSRandomAccessFile>* out, Debug) override {
    return to_rocks(open_table_file(files_, path, open_tables_, ++tables_opened_), out);
  }
  IOStatus NewWritableFile(Path path, const FileOptions&,
                           std::unique_ptr<rocksdb::FSWritableFile>* out, Debug) override {
    return to_rocks(create_writable_file(files_, path, written_), out);
  }
  IOStatus NewDirectory(Path path, Io, std::unique_ptr<rocksdb::FSDirectory>* out, Debug) override {
    *out = open_folder_for_sync(files_, path);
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
    return to_rocks(retry_during_shortage([&] { return files_.list(path); }), out);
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
  vdisk::FileSystem& files_;
  WrittenFiles& written_;
  OpenTables open_tables_;
  std::atomic<uint64_t> tables_opened_ = 0;
  rocksdb::FileLock lock_;
};

}  // namespace

std::unique_ptr<rocksdb::Env> make_rocks_env(FileSystem& files, WrittenFiles& written,
                                             size_t open_tables) {
  return rocksdb::NewCompositeEnv(std::make_shared<RocksFileSystem>(
      files, written, open_tables != 0 ? open_tables : default_open_tables()));
}

}  // namespace vdisk::metastore
