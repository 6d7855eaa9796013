// How RocksDB is set up, opened and recovered. Private to RocksDb.
#pragma once

#include <rocksdb/db.h>

#include <memory>
#include <string>

#include "base/file_system.h"
#include "metastore/options.h"

namespace vdisk::metastore {

Failure failure_of(const rocksdb::Status& status);
rocksdb::Options rocks_options(const Options& options, rocksdb::Env* env);
Status remove_empty_logs(FileSystem& files, const std::string& folder);

Result<std::unique_ptr<rocksdb::DB>> open_read_only(const rocksdb::Options& options,
                                                    const std::string& folder);
// It discards what follows a flaw in the log, so inspect() the database first.
Result<std::unique_ptr<rocksdb::DB>> open_for_writing(const rocksdb::Options& options,
                                                      const std::string& folder);

}  // namespace vdisk::metastore
