#pragma once

#include <memory>

#include "base/file_system.h"

namespace rocksdb {
class FileSystem;
}

namespace vdisk::metastore {

// Puts RocksDB on `files`, which must outlive the result. It takes no file lock: the caller
// makes sure that one process at a time opens the database.
std::shared_ptr<rocksdb::FileSystem> make_rocks_files(FileSystem& files);

}  // namespace vdisk::metastore
