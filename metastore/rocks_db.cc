#include "metastore/rocks_db.h"

#include <rocksdb/db.h>
#include <rocksdb/env.h>
#include <rocksdb/listener.h>
#include <rocksdb/write_batch.h>

#include <algorithm>

#include "base/text.h"
#include "metastore/history.h"
#include "metastore/rocks_check.h"
#include "metastore/rocks_inspect.h"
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

// RocksDB itself would tell of these only at the next write.
class BackgroundFailures final : public rocksdb::EventListener {
 public:
  explicit BackgroundFailures(std::function<void(const Error&)> note) : note_(std::move(note)) {}

  void OnBackgroundError(rocksdb::BackgroundErrorReason, rocksdb::Status* status) override {
    // A compaction that finds no room stops no write.
    if (!status->ok() && !status->IsNoSpace()) note_(failure_of(*status).value());
  }

 private:
  const std::function<void(const Error&)> note_;
};

}  // namespace

Result<std::unique_ptr<RocksDb>> RocksDb::open(FileSystem& files, const std::string& folder,
                                               const Options& options) {
  if (options.create) VDISK_TRY(make_folders(files, folder));
  std::unique_ptr<RocksDb> self(new RocksDb(files, folder, options));
  self->mark_ = VDISK_TRY(SyncedMark::open(files, folder + "/synced"));
  self->env_ = rocksdb::NewCompositeEnv(make_rocks_files(files, self->written_));
  VDISK_TRY(self->start());
  return self;
}

RocksDb::RocksDb(FileSystem& files, std::string folder, const Options& options)
    : files_(files),
      folder_(std::move(folder)),
      options_(options),
      reserve_(files, options.reserve_path) {}

Status RocksDb::salvage(FileSystem& files, const std::string& folder) {
  WrittenFiles written;
  const auto env = rocksdb::NewCompositeEnv(make_rocks_files(files, written));
  VDISK_TRY(salvage_database(files, rocks_options({}, env.get()), folder));
  if (Status removed = files.remove(folder + "/synced"); !removed && !removed.is(Code::kNotFound))
    return removed;
  return files.sync_folder(folder);
}

Status RocksDb::check_complete(const rocksdb::Options& rocks) {
  const Inspection found = VDISK_TRY(inspect(rocks, folder_));
  std::string witness = found.sequence < mark_->sequence() ? folder_ + "/synced" : "";
  if (options_.marks) {
    for (const auto& [at, mark] : options_.marks->found()) {
      if (witness.empty() && found.sequence < mark.sequence) witness = at + "/" + kMarkFile;
    }
  }
  if (witness.empty() && !found.has_gap) return {};
  if (options_.marks) {
    const auto db = VDISK_TRY(open_read_only(rocks, folder_));
    VDISK_TRY(check_history_owner(*db, folder_, options_.marks->node()));
  }
  if (!found.has_gap) return rolled_back(folder_, witness);
  return fail(Code::kCorrupt,
              "the metadata in {} is damaged: committed changes are missing before its log, so a "
              "log was lost, or its MANIFEST is older than the other files",
              quote(folder_));
}

Status RocksDb::start() {
  ++life_;
  rocksdb::Options rocks = rocks_options(options_, env_.get());
  if (!options_.create) VDISK_TRY(check_complete(rocks));
  rocks.listeners.push_back(
      std::make_shared<BackgroundFailures>([this](const Error& cause) { note_failure(cause); }));
  VDISK_TRY(remove_empty_logs(files_, folder_));
  const auto set_health = [&](Status health) {
    const std::lock_guard lock(mutex_);
    health_ = std::move(health);
  };
  set_health({});  // Now, since background work starts within the open.
  auto opened = open_for_writing(rocks, folder_);
  if (opened.is(Code::kNoSpace)) {
    reserve_.give_up_all();
    opened = open_for_writing(rocks, folder_);
  }
  if (opened.is(Code::kNoSpace) && !options_.create) {
    set_health(fail(Code::kNoSpace, "the file system of {} is full; free some space on it",
                    quote(folder_)));
    opened = open_read_only(rocks, folder_);
  }
  auto db = VDISK_TRY(std::move(opened));
  if (options_.marks) history_ = VDISK_TRY(History::open(*db, folder_, *options_.marks));
  db_ = std::move(db);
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
  const auto alive = VDISK_TRY(lock_open());
  std::string value;
  const rocksdb::Status status = db_->Get({}, key, &value);
  if (status.IsNotFound()) return std::nullopt;
  if (!status.ok()) return failure_of(status);
  return value;
}

Status RocksDb::iterate(const std::string& from, const std::string& end,
                        const std::function<bool(std::string_view, std::string_view)>& visit) {
  const auto alive = VDISK_TRY(lock_open());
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
  if (life != life_)
    return fail(Code::kNoSpace, "the metadata was short of room or files; try again");
  rocksdb::WriteBatch batch;
  for (const auto& [key, value] : changes) {
    const rocksdb::Status added = value ? batch.Put(key, *value) : batch.Delete(key);
    if (!added.ok()) return failure_of(added);
  }
  const HistoryMark run =
      history_ ? VDISK_TRY(history_->prepare(batch, written_.logs())) : HistoryMark();
  count_writes(1);
  reserve_.adjust(batch.GetDataSize(), reserve_for(*db_));
  rocksdb::WriteOptions options;
  options.sync = true;
  const rocksdb::Status status = db_->Write(options, &batch);
  if (status.ok()) {
    const uint64_t sequence = db_->GetLatestSequenceNumber();
    mark_->advance(sequence);
    if (history_) history_->confirm(run, sequence);
  }
  count_writes(-1);
  if (status.ok()) return {};
  const Error cause = failure_of(status).value();
  note_failure(cause);
  return fail(Code::kUnknownOutcome, "{}; the change may or may not have been made", cause.message);
}

void RocksDb::note_failure(const Error& cause) {
  const std::lock_guard lock(mutex_);
  if (!health_) return;
  health_ = fail(cause.code, "{}; {}", cause.message,
                 cause.code == Code::kExhausted ? "it resumes once that has passed"
                 : cause.code == Code::kNoSpace ? "free some space"
                                                : "mend the drive, then restart vdisk");
}

void RocksDb::count_writes(int change) {
  const std::lock_guard lock(mutex_);
  if (writes_under_way_ == 0 || change < 0) writes_moved_at_ = std::chrono::steady_clock::now();
  writes_under_way_ += change;
}

std::vector<std::string> RocksDb::warnings() {
  {
    constexpr std::chrono::seconds kHung{5};
    const std::lock_guard lock(mutex_);
    if (writes_under_way_ > 0 && std::chrono::steady_clock::now() > writes_moved_at_ + kHung) {
      return {fmt::format("a write to the metadata in {} has hung for over {} s; check its drive",
                          quote(folder_), kHung.count())};
    }
  }
  const std::shared_lock alive(life_mutex_, std::try_to_lock);
  // While it takes no changes, health() says why, and its log may be one that it failed to begin.
  if (!alive || !db_ || !current_health()) return {};
  const Status whole = check_files(files_, *db_, written_, folder_);
  if (whole) return {};
  return {whole.error().message};
}

uint64_t RocksDb::sequence() {
  const std::shared_lock alive(life_mutex_);
  return db_ ? db_->GetLatestSequenceNumber() : 0;
}

// The database goes on reading until it is closed, so it is not closed before it could open again.
bool RocksDb::has_shortage_passed(Code shortage) {
  if (shortage == Code::kNoSpace) {
    reserve_.give_up_all();
    const auto space = files_.space(folder_);
    if (!space || space->free < 256 * kKiB) return false;
  }
  constexpr size_t kFilesToOpen = 8;
  std::vector<Result<std::unique_ptr<File>>> trial;
  while (trial.size() < kFilesToOpen) {
    trial.push_back(files_.open(folder_ + "/CURRENT", OpenMode::kRead));
    if (trial.back().is(Code::kExhausted)) return false;
  }
  return true;
}

Status RocksDb::health() {
  Status health = current_health();
  if (health || !is_shortage(health.error().code)) return health;
  if (has_shortage_passed(health.error().code)) {
    const std::lock_guard restarting(life_mutex_);
    if (current_health().is(health.error().code)) start_again();
  }
  return current_health();
}

Result<std::shared_lock<std::shared_mutex>> RocksDb::lock_open() {
  std::shared_lock alive(life_mutex_);
  if (db_) return alive;
  alive.unlock();
  best_effort(health());  // It reopens the database if it can.
  alive.lock();
  if (db_) return alive;
  return Failure(current_health().error());
}

Status RocksDb::current_health() {
  const std::lock_guard lock(mutex_);
  return health_;
}

}  // namespace vdisk::metastore
