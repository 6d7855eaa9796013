// The compactions that vdisk asks for, beyond those that RocksDB runs by itself. They only save
// space and time, and none of them starts if it could fill the file system.
#pragma once

#include <rocksdb/db.h>

#include <string>

#include "base/file_system.h"

namespace vdisk::metastore {

// The size of the memtables, which hold the changes that are in the log but not yet in a table.
uint64_t memtable_bytes(rocksdb::DB& db);

// Compacts the whole database if a good part of it may be dead. For a small database a thirtieth is
// enough. It reads no table to decide that.
Status compact_if_worthwhile(rocksdb::DB& db, FileSystem& files, const std::string& folder);

// So few tombstones are quicker to pass than to drop.
inline constexpr uint64_t kFewTombstones = 256;

// Asks RocksDB to move the tombstones from `from` to `to` one level down, and does not wait for
// that. They vanish when they reach the last level.
void start_dropping_tombstones(rocksdb::DB& db, FileSystem& files, const std::string& folder,
                               const rocksdb::Slice& from, const rocksdb::Slice& to);

// Spares the next open a long replay of the log. It also merges small tables, which would otherwise
// pile up: each short-lived process leaves one, and cancels its compaction by exiting. Failures are
// ignored, since they only make the next open slower.
void compact_before_close(rocksdb::DB& db, FileSystem& files, const std::string& folder);

}  // namespace vdisk::metastore
