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

Status check_complete(const rocksdb::DB& db, uint64_t synced, const std::string& folder) {
  const uint64_t found = db.GetLatestSequenceNumber();
  if (found >= synced) return {};
  return fail(Code::kCorrupt,
              "the metadata log in {} is damaged: {} committed changes are missing; "
              "restore the store from a backup",
              quote(folder), synced - found);
}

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

// A log that does not read cleanly to its end is either torn or damaged. Opening it for writing
// discards all after the first flaw, so look first with a read-only open.
Result<std::unique_ptr<rocksdb::DB>> recover(rocksdb::Options options, const std::string& folder,
                                             uint64_t synced) {
  rocksdb::DB* opened = nullptr;
  rocksdb::Status status = rocksdb::DB::Open(options, folder, &opened);
  if (status.IsCorruption()) {
    options.wal_recovery_mode = rocksdb::WALRecoveryMode::kPointInTimeRecovery;
    status = rocksdb::DB::OpenForReadOnly(options, folder, &opened);
    if (!status.ok()) return failure_of(status);
    VDISK_TRY(check_complete(*std::unique_ptr<rocksdb::DB>(opened), synced, folder));
    status = rocksdb::DB::Open(options, folder, &opened);
  }
  if (!status.ok()) return failure_of(status);
  std::unique_ptr<rocksdb::DB> db(opened);
  VDISK_TRY(check_complete(*db, synced, folder));
  return db;
}

}  // namespace

Result<std::unique_ptr<RocksDb>> RocksDb::open(FileSystem& files, const std::string& folder,
                                               const Options& options) {
  if (options.create) VDISK_TRY(make_folders(files, folder));
  VDISK_TRY(remove_empty_logs(files, folder));
  std::unique_ptr<RocksDb> self(new RocksDb);
  self->mark_ = VDISK_TRY(SyncedMark::open(files, folder + "/synced"));
  self->env_ = rocksdb::NewCompositeEnv(make_rocks_files(files));
  self->db_ =
      VDISK_TRY(recover(rocks_options(options, self->env_.get()), folder, self->mark_->sequence()));
  return self;
}

RocksDb::~RocksDb() {
  if (db_ && health()) tidy();
}

// Spares the next open a long replay, and keeps a run of short-lived processes, which each leave
// a small file and cancel its compaction, from piling them up. Failures cost only that.
void RocksDb::tidy() {
  constexpr uint64_t kLongReplay = 256 * kKiB;
  constexpr int kManyFiles = 16;
  uint64_t unflushed = 0;
  db_->GetIntProperty(rocksdb::DB::Properties::kCurSizeAllMemTables, &unflushed);
  if (unflushed > kLongReplay) db_->Flush({}).PermitUncheckedError();

  std::vector<rocksdb::LiveFileMetaData> tables;
  db_->GetLiveFilesMetaData(&tables);
  if (std::ranges::count_if(tables, [](const auto& table) { return table.size < kMiB; }) >=
      kManyFiles) {
    rocksdb::CompactRangeOptions merge_all;
    merge_all.bottommost_level_compaction = rocksdb::BottommostLevelCompaction::kForceOptimized;
    db_->CompactRange(merge_all, nullptr, nullptr).PermitUncheckedError();
  }
}

Result<std::optional<std::string>> RocksDb::get(const std::string& key) {
  std::string value;
  const rocksdb::Status status = db_->Get({}, key, &value);
  if (status.IsNotFound()) return std::nullopt;
  if (!status.ok()) return failure_of(status);
  return value;
}

Status RocksDb::iterate(const std::string& from, const std::string& end,
                        const std::function<bool(std::string_view, std::string_view)>& visit) {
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

Status RocksDb::write(std::span<const Change> changes) {
  VDISK_TRY(health());
  rocksdb::WriteBatch batch;
  for (const auto& [key, value] : changes) {
    const rocksdb::Status added = value ? batch.Put(key, *value) : batch.Delete(key);
    if (!added.ok()) return failure_of(added);
  }
  rocksdb::WriteOptions options;
  options.sync = true;
  const rocksdb::Status status = db_->Write(options, &batch);
  if (status.ok()) {
    mark_->advance(sequence());
    return {};
  }
  const Error cause = failure_of(status).value();
  const std::lock_guard lock(mutex_);
  if (health_) health_ = fail(cause.code, "{}; mend the drive, then restart vdisk", cause.message);
  return fail(Code::kUnknownOutcome, "{}; the change may or may not have been made", cause.message);
}

uint64_t RocksDb::sequence() const { return db_->GetLatestSequenceNumber(); }

Status RocksDb::health() {
  const std::lock_guard lock(mutex_);
  return health_;
}

}  // namespace vdisk::metastore
