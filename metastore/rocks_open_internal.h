// The options with which vdisk runs RocksDB, and the two ways to open a database.
#pragma once

#include <rocksdb/db.h>

#include <memory>
#include <string>

#include "base/file_system.h"
#include "metastore/options.h"

namespace vdisk::metastore {

rocksdb::Options rocks_options(const Options& options, rocksdb::Env* env);
// Call this before opening for writing. Each such open starts a new log, and RocksDB removes the
// old ones only after a write, so commands that only read would pile up empty logs.
Status remove_empty_logs(FileSystem& files, const std::string& folder);

Result<std::unique_ptr<rocksdb::DB>> open_read_only(const rocksdb::Options& options,
                                                    const std::string& folder);
// This discards whatever follows a flaw in the log, so call check_nothing_lost() first.
Result<std::unique_ptr<rocksdb::DB>> open_for_writing(const rocksdb::Options& options,
                                                      const std::string& folder);

}  // namespace vdisk::metastore
