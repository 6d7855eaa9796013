// The open files and folders that rocks_file_system.cc hands to RocksDB. Each wraps vdisk's File or
// FileSystem. Whatever is passed by reference must outlive the result.
#pragma once

#include <rocksdb/file_system.h>

#include <chrono>
#include <memory>
#include <string>

#include "base/clock.h"
#include "base/file_system.h"
#include "base/lru_cache.h"
#include "metastore/written_files.h"

namespace vdisk::metastore {

// Repeats `call` for up to half a second while it fails for lack of descriptors or memory. After a
// failure in its background work RocksDB takes no changes until it is reopened, so it is cheaper to
// wait for a short shortage to pass.
template <typename Call>
auto retry_during_shortage(const Call& call) {
  for (int tries = 50;; --tries) {
    auto result = call();
    if (!result.is(Code::kExhausted) || tries == 0) return result;
    Clock::system().sleep(std::chrono::milliseconds(10));
  }
}

// The descriptors that tables keep between reads.
using OpenTables = LruCache<uint64_t, std::shared_ptr<File>>;

// Opens a table for reading. `number` is its key in `open_tables`, which no other table may have.
Result<std::unique_ptr<rocksdb::FSRandomAccessFile>> open_table_file(FileSystem& files,
                                                                     const std::string& path,
                                                                     OpenTables& open_tables,
                                                                     uint64_t number);
// Opens a file that is read from start to end, such as a log during recovery.
Result<std::unique_ptr<rocksdb::FSSequentialFile>> open_sequential_file(FileSystem& files,
                                                                        const std::string& path);
// Creates a file that is written from start to end, or empties the one that has that path. A log or
// a manifest reports its size to `written`.
Result<std::unique_ptr<rocksdb::FSWritableFile>> create_writable_file(FileSystem& files,
                                                                      const std::string& path,
                                                                      WrittenFiles& written);
// RocksDB opens a folder only in order to sync it.
std::unique_ptr<rocksdb::FSDirectory> open_folder_for_sync(FileSystem& files,
                                                           const std::string& path);

}  // namespace vdisk::metastore
