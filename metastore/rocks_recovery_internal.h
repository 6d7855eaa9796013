// Finds out whether a closed database has lost committed changes, and salvages one that has.
//
// The check must come before the database is opened for writing. That open would discard everything
// after a flaw in the log, and would delete the tables that an outdated manifest does not list.
#pragma once

#include <rocksdb/options.h>

#include <string>

#include "base/file_system.h"
#include "metastore/history_marks.h"

namespace vdisk::metastore {

// Fails with kCorrupt if a file is missing or damaged, if changes are missing before the log, or if
// the database ends before `synced` (the SyncedMark's sequence number) or before one of `marks`. In
// the last two cases it fails with kRefused instead if the database is another node's. `marks` may
// be null. It changes no file.
Status check_nothing_lost(const rocksdb::Options& options, const std::string& folder,
                          uint64_t synced, const HistoryMarks* marks);

// Rewrites the database so that RocksDB opens it, with all that can be saved. Keep a copy first.
Status salvage_database(FileSystem& files, const rocksdb::Options& options,
                        const std::string& folder);

}  // namespace vdisk::metastore
