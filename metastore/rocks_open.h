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

// Both refuse a database that lacks changes up to the sequence number `synced`.
Result<std::unique_ptr<rocksdb::DB>> open_read_only(rocksdb::Options options,
                                                    const std::string& folder, uint64_t synced);
Result<std::unique_ptr<rocksdb::DB>> recover(rocksdb::Options options, const std::string& folder,
                                             uint64_t synced);

}  // namespace vdisk::metastore
