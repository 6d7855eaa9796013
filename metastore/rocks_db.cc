#include "metastore/rocks_db.h"

#include <rocksdb/db.h>
#include <rocksdb/env.h>
#include <rocksdb/write_batch.h>

#include <algorithm>

#include "base/text.h"
#include "metastore/rocks_files.h"
#include "metastore/rocks_open.h"

namespace vdisk::metastore {
namespace {

uint64_t memtable_bytes(rocksdb::DB& db) {
  uint64_t bytes = 0;
  db.GetIntProperty(rocksdb::DB::Properties::kCurSizeAllMemTables, &bytes);
  return bytes;
}

// Enough to store what is only in the log, as an open does, and then to delete some.
uint64_t reserve_for(rocksdb::DB& db) { return memtable_bytes(db) + 512 * kKiB; }

}  // namespace

Result<std::unique_ptr<RocksDb>> RocksDb::open(FileSystem& files, const std::string& folder,
                                               const Options& options) {
  if (options.create) VDISK_TRY(make_folders(files, folder));
  std::unique_ptr<RocksDb> self(new RocksDb(files, folder, options));
  self->mark_ = VDISK_TRY(SyncedMark::open(files, folder + "/synced"));
  self->env_ = rocksdb::NewCompositeEnv(make_rocks_files(files));
  VDISK_TRY(self->start());
  return self;
}

RocksDb::RocksDb(FileSystem& files, std::string folder, const Options& options)
    : files_(files),
      folder_(std::move(folder)),
      options_(options),
      reserve_(files, options.reserve_path) {}

Status RocksDb::start() {
  ++life_;
  rocksdb::Options rocks = rocks_options(options_, env_.get());
  VDISK_TRY(remove_empty_logs(files_, folder_));
  auto opened = recover(rocks, folder_, mark_->sequence());
  if (opened.is(Code::kNoSpace)) {
    reserve_.give_up_all();
    opened = recover(rocks, folder_, mark_->sequence());
  }
  const std::lock_guard lock(mutex_);
  health_ = {};
  if (opened.is(Code::kNoSpace) && !options_.create) {
    health_ = fail(Code::kNoSpace, "the file system of {} is full; free some space on it",
                   quote(folder_));
    opened = open_read_only(rocks, folder_, mark_->sequence());
  }
  db_ = VDISK_TRY(std::move(opened));
  return {};
}

void RocksDb::start_again() {
  db_.reset();
  if (Status started = start(); !started) {
    const std::lock_guard lock(mutex_);
    health_ = std::move(started);
  }
}

RocksDb::~RocksDb() {
  if (db_ && current_health()) tidy();
}

// Spares the next open a long replay, and keeps a run of short-lived processes, which each leave
// a small file and cancel its compaction, from piling them up. Failures cost only that.
void RocksDb::tidy() {
  constexpr uint64_t kLongReplay = 256 * kKiB;
  constexpr int kManyFiles = 16;
  if (memtable_bytes(*db_) > kLongReplay) db_->Flush({}).PermitUncheckedError();

  std::vector<rocksdb::LiveFileMetaData> tables;
  db_->GetLiveFilesMetaData(&tables);
  if (std::ranges::count_if(tables, [](const auto& table) { return table.size < kMiB; }) >=
      kManyFiles) {
    best_effort(merge_all_tables());
  }
}

// Unless that could fill the file system.
Status RocksDb::merge_all_tables() {
  uint64_t size = 0;
  db_->GetIntProperty(rocksdb::DB::Properties::kLiveSstFilesSize, &size);
  if (VDISK_TRY(files_.space(folder_)).free < size + memtable_bytes(*db_) + kMiB) return {};
  rocksdb::CompactRangeOptions merge_all;
  merge_all.exclusive_manual_compaction = false;
  merge_all.bottommost_level_compaction = rocksdb::BottommostLevelCompaction::kForceOptimized;
  const rocksdb::Status status = db_->CompactRange(merge_all, nullptr, nullptr);
  if (!status.ok()) return failure_of(status);
  return {};
}

Status RocksDb::reclaim() {
  constexpr uint64_t kQuickToMerge = 100000;
  VDISK_TRY(health());
  const std::shared_lock alive(life_mutex_);
  VDISK_TRY(current_health());
  rocksdb::TablePropertiesCollection tables;
  db_->GetPropertiesOfAllTables(&tables).PermitUncheckedError();
  uint64_t entries = 0;
  uint64_t tombstones = 0;
  db_->GetIntProperty(rocksdb::DB::Properties::kNumDeletesActiveMemTable, &tombstones);
  for (const auto& [name, table] : tables) {
    entries += table->num_entries;
    tombstones += table->num_deletions;
  }
  if (entries < kQuickToMerge || tombstones * 8 > entries) VDISK_TRY(merge_all_tables());
  reserve_.adjust(0, reserve_for(*db_));
  return {};
}

Result<std::optional<std::string>> RocksDb::get(const std::string& key) {
  const std::shared_lock alive(life_mutex_);
  if (!db_) return Failure(current_health().error());
  std::string value;
  const rocksdb::Status status = db_->Get({}, key, &value);
  if (status.IsNotFound()) return std::nullopt;
  if (!status.ok()) return failure_of(status);
  return value;
}

Status RocksDb::iterate(const std::string& from, const std::string& end,
                        const std::function<bool(std::string_view, std::string_view)>& visit) {
  const std::shared_lock alive(life_mutex_);
  if (!db_) return Failure(current_health().error());
  const rocksdb::Slice bound(end);
  rocksdb::ReadOptions options;
  options.iterate_upper_bound = &bound;
  const std::unique_ptr<rocksdb::Iterator> at(db_->NewIterator(options));
  for (at->Seek(from); at->Valid(); at->Next()) {
    if (!visit(at->key().ToStringView(), at->value().ToStringView())) break;
  }
  if (!at->status().ok()) return failure_of(at->status());
  return {};
}

Result<uint64_t> RocksDb::begin_changes() {
  VDISK_TRY(health());
  const std::shared_lock alive(life_mutex_);
  return life_;
}

Status RocksDb::write(std::span<const Change> changes, uint64_t life) {
  const std::shared_lock alive(life_mutex_);
  VDISK_TRY(current_health());
  if (life != life_) return fail(Code::kNoSpace, "the metadata's file system was full; try again");
  rocksdb::WriteBatch batch;
  for (const auto& [key, value] : changes) {
    const rocksdb::Status added = value ? batch.Put(key, *value) : batch.Delete(key);
    if (!added.ok()) return failure_of(added);
  }
  reserve_.adjust(batch.GetDataSize(), reserve_for(*db_));
  rocksdb::WriteOptions options;
  options.sync = true;
  const rocksdb::Status status = db_->Write(options, &batch);
  if (status.ok()) {
    mark_->advance(db_->GetLatestSequenceNumber());
    return {};
  }
  const Error cause = failure_of(status).value();
  const std::lock_guard lock(mutex_);
  if (health_) health_ = fail(cause.code, "{}; mend the drive, then restart vdisk", cause.message);
  return fail(Code::kUnknownOutcome, "{}; the change may or may not have been made", cause.message);
}

uint64_t RocksDb::sequence() {
  const std::shared_lock alive(life_mutex_);
  return db_ ? db_->GetLatestSequenceNumber() : 0;
}

Status RocksDb::health() {
  if (!current_health().is(Code::kNoSpace)) return current_health();
  reserve_.give_up_all();
  if (const auto space = files_.space(folder_); space && space->free >= 256 * kKiB) {
    const std::lock_guard restarting(life_mutex_);
    if (current_health().is(Code::kNoSpace)) start_again();
  }
  return current_health();
}

Status RocksDb::current_health() {
  const std::lock_guard lock(mutex_);
  return health_;
}

}  // namespace vdisk::metastore
