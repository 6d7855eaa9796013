// Checks whether a database that is open would open again after a restart. RocksDB keeps working
// through its open descriptors after a file has been removed, so nothing else would warn the
// operator while the data can still be exported.
#pragma once

#include <rocksdb/db.h>

#include <string>

#include "base/file_system.h"
#include "metastore/written_files.h"

namespace vdisk::metastore {

// Checks that each file exists, is large enough and has the right permissions. It neither reads nor
// writes any of them.
Status check_files(FileSystem& files, rocksdb::DB& db, WrittenFiles& written,
                   const std::string& folder);

}  // namespace vdisk::metastore
