#include <algorithm>

#include "base/bytes.h"
#include "base/text.h"
#include "metastore/history_internal.h"
#include "metastore/key_space.h"
#include "metastore/rocks_status_internal.h"

namespace vdisk::metastore {
namespace {

// Older runs are deleted, and a mark that names one of them is not checked.
constexpr uint64_t kKeptRuns = 4096;

struct RunRecord {
  uint64_t run = 0;
  NodeId node;
  uint64_t id = 0;
  // If the run began by opening the database, the sequence number at that time. Otherwise zero.
  uint64_t opened_at = 0;
};

std::string run_key(uint64_t run) { return std::string(db_keys::kRuns) + format_id(run); }

// Returns the latest run whose number is at most `run`, or a record of zeroes if there is none.
Result<RunRecord> find_run(rocksdb::DB& db, uint64_t run) {
  const rocksdb::Slice bound(db_keys::kRuns);
  rocksdb::ReadOptions options;
  options.iterate_lower_bound = &bound;
  const std::unique_ptr<rocksdb::Iterator> at(db.NewIterator(options));
  at->SeekForPrev(run_key(run));
  if (!at->status().ok()) return failure_of(at->status());
  if (!at->Valid()) return RunRecord();
  VarintReader value(at->value().ToStringView());
  return RunRecord{parse_id(at->key().ToStringView().substr(kKeyPrefixSize)),
                   {value.next()},
                   value.next(),
                   value.next()};
}

}  // namespace

Status check_history_owner(rocksdb::DB& db, const std::string& folder, NodeId node) {
  auto found = find_run(db, UINT64_MAX);
  if (found.is(Code::kCorrupt)) return {};  // Damage is no evidence; see History::open.
  const RunRecord last = VDISK_TRY(std::move(found));
  if (!last.node || last.node == node) return {};
  return fail(Code::kRefused,
              "the metadata in {} belongs to another store; put back this store's own",
              quote(folder));
}

Failure rolled_back(const std::string& folder, const std::string& witness) {
  return fail(Code::kCorrupt,
              "the metadata in {} is older than {} says it should be: committed changes are "
              "missing, so its log was lost or damaged, or it was rolled back to an old copy",
              quote(folder), quote(witness));
}

Result<std::unique_ptr<History>> History::open(rocksdb::DB& db, const std::string& folder,
                                               HistoryMarks& marks) {
  VDISK_TRY(check_history_owner(db, folder, marks.node()));
  // One damaged block of a table is no evidence of a rollback, and must not lock the user out of
  // the rest of the metadata.
  auto latest = find_run(db, UINT64_MAX);
  if (latest.is(Code::kCorrupt)) {
    latest = RunRecord();
    for (const auto& found : marks.found()) latest->run = std::max(latest->run, found.mark.run);
  }
  const uint64_t last = VDISK_TRY(std::move(latest)).run;
  for (const auto& [at, mark] : marks.found()) {
    if (mark.run + kKeptRuns <= last) continue;
    auto found_own = find_run(db, mark.run);
    auto found_next = find_run(db, mark.run + 1);
    if (found_own.is(Code::kCorrupt) || found_next.is(Code::kCorrupt)) continue;
    const RunRecord own = VDISK_TRY(std::move(found_own));
    const RunRecord next = VDISK_TRY(std::move(found_next));
    // The database may be a copy from the middle of the mark's run, which was then opened.
    const bool left_early =
        next.run > mark.run && next.opened_at != 0 && next.opened_at < mark.sequence;
    if (own.run != mark.run || own.id != mark.run_id || left_early)
      return rolled_back(folder, at + "/" + kMarkFile);
  }
  return std::make_unique<History>(marks, last, db.GetLatestSequenceNumber());
}

Result<HistoryMark> History::prepare(rocksdb::WriteBatch& batch, uint64_t log) {
  const MutexLock lock(mutex_);
  if (run_.run_id == 0 || (is_stored_ && log > log_)) {
    if (is_stored_) opened_at_ = 0;
    run_ = {run_.node, run_.run + 1, random_id(), 0};
    log_ = log;
    is_stored_ = false;
  }
  if (is_stored_) return run_;
  std::string record;
  for (const uint64_t field : {run_.node.value, run_.run_id, opened_at_}) put_varint(record, field);
  rocksdb::Status added = batch.Put(run_key(run_.run), record);
  if (added.ok() && run_.run > kKeptRuns) added = batch.Delete(run_key(run_.run - kKeptRuns));
  if (!added.ok()) return failure_of(added);
  return run_;
}

void History::confirm(HistoryMark run, uint64_t sequence) {
  {
    const MutexLock lock(mutex_);
    is_stored_ = is_stored_ || run.run == run_.run;
  }
  run.sequence = sequence;
  marks_.advance(run);
}

}  // namespace vdisk::metastore
