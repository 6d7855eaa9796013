// Looks at a database before it is opened for writing. That open would discard all after a flaw in
// the log, and delete the tables that an old manifest does not list. Private to RocksDb.
#pragma once

#include <string>

#include "metastore/rocks_open.h"

namespace vdisk::metastore {

struct Inspection {
  uint64_t sequence = 0;  // Of the last change that it has.
  bool has_gap = false;   // The log goes on from a change that is nowhere.
  size_t tables = 0;      // That the manifest lists.
};

// Changes no file. kCorrupt if a file that it needs is missing or damaged.
Result<Inspection> inspect(rocksdb::Options options, const std::string& folder);

// Makes the database one that opens, with all that can be saved of it. Keep a copy first.
Status salvage_database(FileSystem& files, const rocksdb::Options& options,
                        const std::string& folder);

}  // namespace vdisk::metastore
