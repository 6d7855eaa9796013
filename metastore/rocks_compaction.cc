#include <algorithm>
#include <vector>

#include "base/bytes.h"
#include "metastore/rocks_compaction_internal.h"
#include "metastore/rocks_status_internal.h"

namespace vdisk::metastore {
namespace {

// A database of up to this size is rewritten in about a second.
constexpr uint64_t kSmallDatabase = 128 * kMiB;

// What RocksDB knows of its tables without reading them. Until some versions after an open, it has
// the counts of entries only for the upper tables, which have the tombstones.
struct TableCensus {
  uint64_t bytes = 0;
  uint64_t upper_bytes = 0;  // In the tables that are not on the last level.
  uint64_t counted_bytes = 0;
  uint64_t entries = 0;
  uint64_t tombstones = 0;
  uint64_t small_tables = 0;
  uint64_t level0_tables = 0;
};

TableCensus census_of(rocksdb::DB& db) {
  std::vector<rocksdb::LiveFileMetaData> tables;
  db.GetLiveFilesMetaData(&tables);
  const int last_level = db.NumberLevels() - 1;
  TableCensus census;
  for (const auto& table : tables) {
    census.bytes += table.size;
    if (table.level < last_level) census.upper_bytes += table.size;
    if (table.num_entries > 0) census.counted_bytes += table.size;
    census.entries += table.num_entries;
    census.tombstones += table.num_deletions;
    if (table.size < kMiB) ++census.small_tables;
    if (table.level == 0) ++census.level0_tables;
  }
  return census;
}

uint64_t memtable_tombstones(rocksdb::DB& db) {
  uint64_t count = 0;
  db.GetIntProperty(rocksdb::DB::Properties::kNumDeletesActiveMemTable, &count);
  return count;
}

// Whatever is above the last level may replace as much below it, and each tombstone may hide a
// value.
bool is_worth_compacting(rocksdb::DB& db) {
  const TableCensus census = census_of(db);
  const uint64_t changed = census.upper_bytes + memtable_bytes(db);
  const uint64_t tombstones = census.tombstones + memtable_tombstones(db);
  if (census.bytes <= kSmallDatabase) {
    constexpr uint64_t kScatteredLeaf = 4 * kKiB;
    return changed + tombstones * kScatteredLeaf >= census.bytes / 30;
  }
  // RocksDB by itself keeps about a tenth of a large database above the last level.
  const uint64_t average_entry = census.counted_bytes / std::max<uint64_t>(census.entries, 1);
  return changed + tombstones * average_entry >= census.bytes / 4;
}

// A compaction writes its new tables before it removes the old ones, so at worst it needs space for
// a second copy of the database.
Result<bool> has_space_to_compact(rocksdb::DB& db, FileSystem& files, const std::string& folder) {
  uint64_t size = 0;
  db.GetIntProperty(rocksdb::DB::Properties::kLiveSstFilesSize, &size);
  return VDISK_TRY(files.space(folder)).free >= size + memtable_bytes(db) + kMiB;
}

Status compact_all(rocksdb::DB& db, FileSystem& files, const std::string& folder) {
  if (!VDISK_TRY(has_space_to_compact(db, files, folder))) return {};
  rocksdb::CompactRangeOptions merge_all;
  merge_all.exclusive_manual_compaction = false;
  merge_all.bottommost_level_compaction = rocksdb::BottommostLevelCompaction::kForceOptimized;
  const rocksdb::Status status = db.CompactRange(merge_all, nullptr, nullptr);
  if (!status.ok()) return failure_of(status);
  return {};
}

}  // namespace

uint64_t memtable_bytes(rocksdb::DB& db) {
  uint64_t bytes = 0;
  db.GetIntProperty(rocksdb::DB::Properties::kCurSizeAllMemTables, &bytes);
  return bytes;
}

Status compact_if_worthwhile(rocksdb::DB& db, FileSystem& files, const std::string& folder) {
  if (!is_worth_compacting(db)) return {};
  const TableCensus before = census_of(db);
  VDISK_TRY(compact_all(db, files, folder));
  // RocksDB moves a table to an empty last level as it is, with its tombstones.
  const bool was_empty = before.upper_bytes == before.bytes;
  return was_empty && census_of(db).tombstones > 0 ? compact_all(db, files, folder) : Status();
}

void start_dropping_tombstones(rocksdb::DB& db, FileSystem& files, const std::string& folder,
                               const rocksdb::Slice& from, const rocksdb::Slice& to) {
  if (!has_space_to_compact(db, files, folder).value_or(false)) return;
  if (memtable_tombstones(db) >= kFewTombstones) {
    rocksdb::FlushOptions in_background;
    in_background.wait = false;
    in_background.allow_write_stall = true;  // Otherwise this call could wait for a compaction.
    db.Flush(in_background).PermitUncheckedError();
  }
  db.SuggestCompactRange(db.DefaultColumnFamily(), &from, &to).PermitUncheckedError();
}

void compact_before_close(rocksdb::DB& db, FileSystem& files, const std::string& folder) {
  constexpr uint64_t kLongReplay = 256 * kKiB;
  constexpr uint64_t kManyTables = 16;
  if (memtable_bytes(db) > kLongReplay) db.Flush({}).PermitUncheckedError();

  const TableCensus census = census_of(db);
  if (census.bytes <= kSmallDatabase) {
    if (census.small_tables >= kManyTables) best_effort(compact_all(db, files, folder));
  } else if (census.level0_tables >= kManyTables) {
    // This waits for the merge of level 0 that RocksDB has begun, and lets it begin no other.
    db.PauseBackgroundWork().PermitUncheckedError();
  }
}

}  // namespace vdisk::metastore
