#include "metastore/rocks_db.h"

#include <rocksdb/cache.h>
#include <rocksdb/db.h>
#include <rocksdb/env.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/table.h>
#include <rocksdb/write_batch.h>

#include <algorithm>

#include "base/text.h"
#include "metastore/rocks_files.h"

namespace vdisk::metastore {
namespace {

// Every failure reaches a caller as a status, so RocksDB's own log would only cost space.
class NoLog final : public rocksdb::Logger {
 public:
  NoLog() : Logger(rocksdb::InfoLogLevel::NUM_INFO_LOG_LEVELS) {}
  using Logger::Logv;
  void Logv(const char* /*format*/, va_list /*arguments*/) override {}
};

Failure failure_of(const rocksdb::Status& status) {
  Code code = Code::kIo;
  if (status.IsCorruption()) code = Code::kCorrupt;
  if (status.IsNoSpace()) code = Code::kNoSpace;
  return fail(code, "metadata: {}", one_line(status.ToString()));
}

rocksdb::Options rocks_options(const Options& options, rocksdb::Env* env) {
  rocksdb::BlockBasedTableOptions table;
  table.block_cache = rocksdb::NewLRUCache(options.cache_bytes, /*num_shard_bits=*/2);
  table.cache_index_and_filter_blocks = true;
  table.filter_policy.reset(rocksdb::NewBloomFilterPolicy(10));  // Each create reads first.
  table.checksum = rocksdb::kXXH3;  // Debian's build computes CRC32C in software.

  rocksdb::Options rocks;
  rocks.env = env;
  rocks.info_log = std::make_shared<NoLog>();
  rocks.create_if_missing = options.create;
  rocks.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  rocks.compression = rocksdb::kNoCompression;  // Values are packed already.
  rocks.write_buffer_size = options.memtable_bytes;
  rocks.arena_block_size = 64 * kKiB;  // So that a small memtable counts as small.
  rocks.target_file_size_base = 16 * kMiB;
  rocks.level_compaction_dynamic_level_bytes = true;
  rocks.max_manifest_file_size = kMiB;  // Each sync rewrites it.
  rocks.max_open_files = 200;
  rocks.max_file_opening_threads = 1;
  rocks.max_bgerror_resume_count = 0;
  rocks.stats_dump_period_sec = 0;
  rocks.stats_persist_period_sec = 0;
  rocks.wal_recovery_mode = rocksdb::WALRecoveryMode::kAbsoluteConsistency;
  return rocks;
}

// Takes what an open gave, unless it lacks changes that were synced.
Result<std::unique_ptr<rocksdb::DB>> adopt(const rocksdb::Status& status, rocksdb::DB* opened,
                                           const std::string& folder, uint64_t synced) {
  if (!status.ok()) return failure_of(status);
  std::unique_ptr<rocksdb::DB> db(opened);
  const uint64_t found = db->GetLatestSequenceNumber();
  if (found >= synced) return db;
  return fail(Code::kCorrupt,
              "the metadata log in {} is damaged: {} committed changes are missing; "
              "restore the store from a backup, or if it is a cluster's node, replace it",
              quote(folder), synced - found);
}

uint64_t memtable_bytes(rocksdb::DB& db) {
  uint64_t bytes = 0;
  db.GetIntProperty(rocksdb::DB::Properties::kCurSizeAllMemTables, &bytes);
  return bytes;
}

// Enough to store what is only in the log, as an open does, and then to delete some.
uint64_t reserve_for(rocksdb::DB& db) { return memtable_bytes(db) + 512 * kKiB; }

// Each open starts a log, and RocksDB removes old ones only after a write. Commands that only
// read would pile them up.
Status remove_empty_logs(FileSystem& files, const std::string& folder) {
  const auto names = VDISK_TRY(files.list(folder));
  for (const std::string& name : names) {
    const std::string path = fmt::format("{}/{}", folder, name);
    if (name.ends_with(".log") && VDISK_TRY(files.info(path)).size == 0)
      VDISK_TRY(files.remove(path));
  }
  return {};
}

Result<std::unique_ptr<rocksdb::DB>> open_read_only(rocksdb::Options options,
                                                    const std::string& folder, uint64_t synced) {
  options.wal_recovery_mode = rocksdb::WALRecoveryMode::kPointInTimeRecovery;
  rocksdb::DB* opened = nullptr;
  const rocksdb::Status status = rocksdb::DB::OpenForReadOnly(options, folder, &opened);
  return adopt(status, opened, folder, synced);
}

// A log that does not read cleanly to its end is either torn or damaged. Opening it for writing
// discards all after the first flaw, so look first with a read-only open.
Result<std::unique_ptr<rocksdb::DB>> recover(rocksdb::Options options, const std::string& folder,
                                             uint64_t synced) {
  rocksdb::DB* opened = nullptr;
  rocksdb::Status status = rocksdb::DB::Open(options, folder, &opened);
  if (status.IsCorruption()) {
    VDISK_TRY(open_read_only(options, folder, synced));
    options.wal_recovery_mode = rocksdb::WALRecoveryMode::kPointInTimeRecovery;
    status = rocksdb::DB::Open(options, folder, &opened);
  }
  return adopt(status, opened, folder, synced);
}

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
