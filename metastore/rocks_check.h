// Whether a database that is open would open again. Private to RocksDb.
#pragma once

#include "metastore/rocks_files.h"

namespace rocksdb {
class DB;
}

namespace vdisk::metastore {

// Examines each file's name and size, and reads or writes none.
Status check_files(FileSystem& files, rocksdb::DB& db, WrittenFiles& written,
                   const std::string& folder);

}  // namespace vdisk::metastore
