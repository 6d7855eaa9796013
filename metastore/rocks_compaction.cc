#include <algorithm>
#include <vector>

#include "base/bytes.h"
#include "metastore/rocks_compaction_internal.h"
#include "metastore/rocks_status_internal.h"

namespace vdisk::metastore {
namespace {

// A compaction writes its new tables before it removes the old ones. So this does nothing unless
// the file system has space for a second copy of the database.
Status compact_all(rocksdb::DB& db, FileSystem& files, const std::string& folder) {
  uint64_t size = 0;
  db.GetIntProperty(rocksdb::DB::Properties::kLiveSstFilesSize, &size);
  if (VDISK_TRY(files.space(folder)).free < size + memtable_bytes(db) + kMiB) return {};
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
  constexpr uint64_t kQuickToMerge = 100000;
  rocksdb::TablePropertiesCollection tables;
  db.GetPropertiesOfAllTables(&tables).PermitUncheckedError();
  uint64_t entries = 0;
  uint64_t tombstones = 0;
  db.GetIntProperty(rocksdb::DB::Properties::kNumDeletesActiveMemTable, &tombstones);
  for (const auto& [name, table] : tables) {
    entries += table->num_entries;
    tombstones += table->num_deletions;
  }
  if (entries < kQuickToMerge || tombstones * 8 > entries) return compact_all(db, files, folder);
  return {};
}

void compact_before_close(rocksdb::DB& db, FileSystem& files, const std::string& folder) {
  constexpr uint64_t kLongReplay = 256 * kKiB;
  constexpr int kManyFiles = 16;
  if (memtable_bytes(db) > kLongReplay) db.Flush({}).PermitUncheckedError();

  std::vector<rocksdb::LiveFileMetaData> tables;
  db.GetLiveFilesMetaData(&tables);
  if (std::ranges::count_if(tables, [](const auto& table) { return table.size < kMiB; }) >=
      kManyFiles) {
    best_effort(compact_all(db, files, folder));
  }
}

}  // namespace vdisk::metastore
