// The calls of RocksDb that use the open database.
#include "metastore/rocks_db.h"

#include <rocksdb/db.h>
#include <rocksdb/perf_context.h>
#include <rocksdb/write_batch.h>

#include "base/text.h"
#include "metastore/history_internal.h"
#include "metastore/rocks_compaction_internal.h"
#include "metastore/rocks_file_check_internal.h"
#include "metastore/rocks_status_internal.h"

namespace vdisk::metastore {
namespace {

// The reserve must let the next open store the log's changes in a table, and must leave some space
// after that for deleting disks.
uint64_t reserve_for(rocksdb::DB& db) { return memtable_bytes(db) + 512 * kKiB; }

}  // namespace

template <typename Read>
std::invoke_result_t<Read, rocksdb::DB&> RocksDb::with_open_db(const Read& read) {
  {
    const ReaderLock lock(db_mutex_);
    if (db_) return read(*db_);
  }
  best_effort(health());  // This reopens the database if it can.
  const ReaderLock lock(db_mutex_);
  if (db_) return read(*db_);
  return Failure(current_health().error());
}

Result<std::optional<std::string>> RocksDb::get(std::string_view key) {
  return with_open_db([&](rocksdb::DB& db) -> Result<std::optional<std::string>> {
    std::string value;
    const rocksdb::Status status = db.Get({}, key, &value);
    if (status.IsNotFound()) return std::nullopt;
    if (!status.ok()) return failure_of(status);
    return value;
  });
}

Status RocksDb::iterate(const std::string& from, const std::string& end,
                        const std::function<bool(std::string_view, std::string_view)>& visit) {
  return with_open_db([&](rocksdb::DB& db) -> Status {
    const rocksdb::Slice bound(end);
    rocksdb::ReadOptions options;
    options.iterate_upper_bound = &bound;
    const std::unique_ptr<rocksdb::Iterator> at(db.NewIterator(options));
    // RocksDB keeps this count for each thread.
    const uint64_t& tombstones = rocksdb::get_perf_context()->internal_delete_skipped_count;
    const uint64_t tombstones_before = tombstones;
    uint64_t visited = 0;
    for (at->Seek(from); at->Valid(); at->Next(), ++visited) {
      if (!visit(at->key().ToStringView(), at->value().ToStringView())) break;
    }
    if (!at->status().ok()) return failure_of(at->status());
    if (note_tombstones(tombstones - tombstones_before, visited) && current_health())
      start_dropping_tombstones(db, files_, folder_, from, at->Valid() ? at->key() : bound);
    return {};
  });
}

// A queue's keys are deleted soon after they are made, and RocksDB by itself may keep their
// tombstones for days. They are dropped once passing them has cost about as much as that will.
bool RocksDb::note_tombstones(uint64_t passed, uint64_t visited) {
  if (passed < kFewTombstones + visited) return false;
  const uint64_t worth_a_compaction = options_.memtable_bytes / 16;
  return (tombstones_passed_ += passed) >= worth_a_compaction &&
         tombstones_passed_.exchange(0) >= worth_a_compaction;
}

Result<uint64_t> RocksDb::begin_changes() {
  VDISK_TRY(health());
  const ReaderLock lock(db_mutex_);
  return open_count_;
}

Status RocksDb::write(std::span<const Change> changes, uint64_t open_count) {
  const ReaderLock lock(db_mutex_);
  VDISK_TRY(current_health());
  if (open_count != open_count_)
    return fail(Code::kNoSpace, "the metadata was short of room or files; try again");
  rocksdb::WriteBatch batch;
  for (const auto& [key, value] : changes) {
    const rocksdb::Status added = value ? batch.Put(key, *value) : batch.Delete(key);
    if (!added.ok()) return failure_of(added);
  }
  const HistoryMark run =
      history_ ? VDISK_TRY(history_->prepare(batch, written_.logs())) : HistoryMark();
  health_.note_write_began();
  reserve_.adjust(batch.GetDataSize(), reserve_for(*db_));
  rocksdb::WriteOptions options;
  options.sync = true;  // This is where a change of the metadata becomes durable.
  const rocksdb::Status status = db_->Write(options, &batch);
  if (status.ok()) {
    const uint64_t sequence = db_->GetLatestSequenceNumber();
    synced_mark_->advance(sequence);
    if (history_) history_->confirm(run, sequence);
  }
  health_.note_write_ended();
  if (status.ok()) return {};
  const Error cause = failure_of(status).value();
  health_.note_failure(cause);
  return fail(Code::kUnknownOutcome, "{}; the change may or may not have been made", cause.message);
}

Status RocksDb::reclaim() {
  VDISK_TRY(health());
  const ReaderLock lock(db_mutex_);
  VDISK_TRY(current_health());
  VDISK_TRY(compact_if_worthwhile(*db_, files_, folder_));
  reserve_.adjust(0, reserve_for(*db_));
  return {};
}

uint64_t RocksDb::sequence() {
  const ReaderLock lock(db_mutex_);
  return db_ ? db_->GetLatestSequenceNumber() : 0;
}

std::vector<std::string> RocksDb::warnings() {
  if (health_.is_hung()) {
    return {fmt::format("a write to the metadata in {} has hung for over {} s; check its drive",
                        quote(folder_), WriteHealth::kHungAfter.count())};
  }
  // A reopen may take long or hang, and `vdisk status` must not wait for it.
  if (!db_mutex_.try_lock_shared()) return {};
  const ReaderLock lock(db_mutex_, std::adopt_lock);
  // While the database takes no changes, health() says why. Its files are not checked then, since
  // the latest log may be one that RocksDB failed to begin.
  if (!db_ || !current_health()) return {};
  const Status whole = check_files(files_, *db_, written_, folder_);
  if (whole) return {};
  return {whole.error().message};
}

}  // namespace vdisk::metastore
