// Runs RocksDB on vdisk's FileSystem interface, so that a simulated power cut or a full drive in a
// test reaches the metadata too. rocks_files_internal.h has the files that it opens.
#pragma once

#include <rocksdb/env.h>

#include <memory>

#include "base/file_system.h"
#include "metastore/written_files.h"

namespace vdisk::metastore {

// `files` and `written` must outlive the result, and `open_tables` is as in Options. RocksDB's lock
// file does nothing here, so the caller must make sure that only one process opens the database.
std::unique_ptr<rocksdb::Env> make_rocks_env(FileSystem& files, WrittenFiles& written,
                                             size_t open_tables);

}  // namespace vdisk::metastore
