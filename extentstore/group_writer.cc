#include "extentstore/group_writer.h"

#include "base/bytes.h"
#include "base/checksum.h"
#include "base/text.h"
#include "extentstore/drive_monitor.h"
#include "extentstore/group_scan.h"

namespace vdisk::extentstore {
namespace {

// Writeback is started each time the file has grown by this much, so that no sync finds much left
// to write.
constexpr uint64_t kWritebackStep = 4 * kMiB;

// An append bypasses the page cache only if it is large, and many records have come since the last
// sync. A direct append waits for the drive, and the next sync marks must read its last page back.
constexpr uint64_t kMinDirectRecords = 64;
constexpr uint64_t kMinUnsyncedRecords = 512;

// A sync that grows a file also commits the file system's journal, which takes longer than writing
// a few records twice. So after a streak of small syncs, the file is extended with zeroes.
constexpr uint64_t kSmallSyncRecords = 16;
constexpr uint64_t kSmallSyncStreak = 8;
constexpr uint64_t kPreallocatedBlocks = 128;

constexpr std::array<char, kBlockSize> kNoPayload{};

Failure closed_group_error(const GroupFile& group) {
  return fail(Code::kUnavailable, "{} takes no more records", quote(group.path));
}

}  // namespace

NewRecord NewRecord::data(uint64_t address, const char* block) {
  return {{RecordKind::kData, address, 1}, block, checksum({block, kBlockSize})};
}

NewRecord NewRecord::zeroes(uint64_t address, uint32_t count) {
  return {{RecordKind::kZeroes, address, count}, kNoPayload.data(), 0};
}

Result<RecordNo> GroupWriter::append(std::span<const NewRecord> records, Caching caching,
                                     std::optional<RecordNo> at) {
  MutexLock appending(append_mutex_);
  if (is_closed_) return closed_group_error(file_);
  MutexLock lock(mutex_);
  VDISK_TRY(Status(sync_health_));
  if (at && at != end_)
    return fail(Code::kConflict, "{} has missed some records", quote(file_.path));
  const RecordNo first = end_;
  const RecordNo synced = synced_;
  lock.unlock();

  headers_.resize(records.size());
  parts_.clear();
  RecordLabel previous = last_label_;
  for (size_t i = 0; i < records.size(); ++i) {
    const NewRecord& record = records[i];
    headers_[i] = encode_record_header(file_.identity, first + i,
                                       {record.label, previous, record.payload_checksum, synced});
    parts_.push_back({headers_[i].data(), kRecordHeaderSize});
    parts_.push_back({const_cast<char*>(record.payload), kBlockSize});
    previous = record.label;
  }
  const bool is_direct = caching != Caching::kKeep && records.size() >= kMinDirectRecords &&
                         first - synced >= kMinUnsyncedRecords;
  Status written = is_direct ? direct_.append(*file_.file, offset_of(first), parts_)
                             : file_.file->write_parts(offset_of(first), parts_);
  if (!written) {
    close();
    return Failure(std::move(written.error()));
  }
  last_label_ = previous;
  lock.lock();
  if (is_closed_) return closed_group_error(file_);  // close() has not waited for this append.
  end_ = first + records.size();
  lock.unlock();
  grown_or_closed_.notify_all();

  const uint64_t full_steps = offset_of(stable_end()) / kWritebackStep * kWritebackStep;
  const uint64_t from = std::exchange(writeback_end_, full_steps);
  if (full_steps == from) return first;
  // Only clean pages can be evicted. The writeback that was started a step ago has had time to end.
  const uint64_t evicted = std::exchange(evicted_end_, from);
  appending.unlock();
  file_.file->start_writeback(from, full_steps - from);
  if (caching == Caching::kAvoid && from > evicted)
    file_.file->drop_cached(evicted, from - evicted);
  return first;
}

void GroupWriter::await_end(RecordNo at, std::chrono::milliseconds timeout) {
  MutexLock lock(mutex_);
  clock_.wait_for(grown_or_closed_, lock, timeout,
                  [&]() VDISK_REQUIRES(mutex_) { return end_ >= at || is_closed_; });
}

void GroupWriter::close() {
  const MutexLock lock(mutex_);
  is_closed_ = true;
  grown_or_closed_.notify_all();
}

bool GroupWriter::drive_takes_writes() const {
  return !file_.monitor || file_.monitor->takes_writes();
}

// This is group commit. One caller at a time syncs the file, on behalf of every record that was
// appended before that sync began. The other callers wait for it. Those whose records it covered
// then return without any I/O, and one of the rest starts the next sync for all of them.
Status GroupWriter::sync() {
  MutexLock lock(mutex_);
  const RecordNo needed = end_;
  sync_done_.wait(lock, [&]() VDISK_REQUIRES(mutex_) { return !is_syncing_ || synced_ >= needed; });
  if (synced_ >= needed) return {};  // An earlier sync has covered this caller's records.
  // Once a sync has failed, its waiters and all later callers get the error here, without touching
  // the file. Only a shortage is worth another try.
  Status outcome = sync_health_;
  if (!outcome && !is_shortage(outcome.error())) return outcome;

  is_syncing_ = true;
  RecordNo covered = end_;  // A record that is appended from now on may miss this sync.
  const uint64_t records = covered - synced_;
  lock.unlock();

  // The flush becomes durable here. If the last sync failed for a shortage, this call is skipped,
  // since its success would prove nothing until the records have been written again.
  if (outcome) outcome = file_.file->sync();
  if (!outcome) outcome = rewrite_after_failed_sync(outcome, covered);

  lock.lock();
  is_syncing_ = false;
  if (outcome) synced_ = covered;
  sync_health_ = outcome;
  lock.unlock();
  sync_done_.notify_all();

  if (outcome && drive_takes_writes()) write_after_sync(records);
  return outcome;
}

// After a failed sync the kernel takes the unsynced pages for clean, and may evict them at any
// moment, although they hold acknowledged writes. This writes and syncs them again while they are
// still cached, so that the next recovery finds them. It extends `covered` to the group's end.
//
// The flush still fails even if that works, unless the cause was only a shortage. On one machine,
// LocalGroup::sync then tries to move the group to another drive.
Status GroupWriter::rewrite_after_failed_sync(const Status& failure, RecordNo& covered) {
  // The drive is hung and the sync is still running, so nothing more can be done on the file.
  if (failure.is(Code::kUnavailable)) return failure;
  MutexLock lock(mutex_);
  sync_health_ = failure;  // From here on, append() refuses new records.
  const RecordNo first_unsynced = synced_;
  lock.unlock();

  const MutexLock appending(append_mutex_);
  covered = stable_end();
  if (on_failed_sync_) on_failed_sync_(covered);
  Status stored = rewrite_records(file_, first_unsynced, covered);
  if (stored) stored = file_.file->sync();
  if (!is_shortage(failure.error())) return failure;
  if (stored && on_failed_sync_) on_failed_sync_(std::nullopt);
  return stored;
}

// The flush is durable already, and does not depend on any of these writes.
void GroupWriter::write_after_sync(uint64_t synced_records) {
  const MutexLock appending(append_mutex_);
  if (is_finished_) return;
  write_sync_marks();
  small_syncs_in_a_row_ = synced_records <= kSmallSyncRecords ? small_syncs_in_a_row_ + 1 : 0;
  if (small_syncs_in_a_row_ >= kSmallSyncStreak && !is_closed_) preallocate();
}

// A sync mark is a header without a record, which says how many records are durable. It lets
// recovery tell damage to the last flushed records from a torn tail, even if no record follows
// them. The marks go where the next two headers will go. There are two because the first shares a
// sector with the last record, and could be lost with it.
void GroupWriter::write_sync_marks() {
  MutexLock lock(mutex_);
  marked_ = synced_;
  RecordHeaderBytes near =
      encode_record_header(file_.identity, end_, {{}, last_label_, 0, synced_});
  RecordHeaderBytes far = encode_record_header(file_.identity, end_ + 1, {{}, {}, 0, synced_});
  lock.unlock();
  parts_ = {{near.data(), near.size()},
            {const_cast<char*>(kNoPayload.data()), kBlockSize},
            {far.data(), far.size()}};
  // The records are durable even if this fails.
  best_effort(file_.file->write_parts(offset_of(stable_end()), parts_));
}

void GroupWriter::preallocate() {
  if (preallocated_end_ >= offset_of(stable_end() + kSmallSyncRecords)) return;
  // The zeroes must never take the space that a nearly full drive keeps for other uses.
  SpaceLedger::Reservation reserved;
  if (file_.monitor) {
    SpaceLedger& ledger = file_.monitor->ledger();
    const uint64_t keep = std::min(ledger.space().capacity / 4, kGiB) + 8 * kMiB;
    reserved.add(ledger.reserve(kPreallocatedBlocks * kBlockSize, keep));
    if (!reserved) return;
  }
  const uint64_t from =
      std::max(preallocated_end_, offset_of(stable_end() + 1) + kRecordHeaderSize);
  preallocated_end_ = from + kPreallocatedBlocks * kBlockSize;
  parts_.assign(kPreallocatedBlocks, {const_cast<char*>(kNoPayload.data()), kBlockSize});
  best_effort(file_.file->write_parts(from, parts_));  // The zeroes only make later syncs quicker.
}

Result<RecordNo> GroupWriter::finish() {
  if (!drive_takes_writes()) {
    close();  // Do not take append_mutex_, which a call that hangs may hold.
    VDISK_TRY(sync());
    return end();
  }
  {
    const MutexLock appending(append_mutex_);
    close();
  }
  VDISK_TRY(sync());
  const MutexLock appending(append_mutex_);
  // The thread that made the last sync may not have written its marks yet.
  if (!std::exchange(is_finished_, true) && marked_ != stable_end()) write_sync_marks();
  // This only gives back space. Readers go by the sealed length, not by the file's size.
  best_effort(file_.file->truncate(offset_of(end()) + kRecordHeaderSize));
  return end();
}

RecordNo GroupWriter::end() {
  const MutexLock lock(mutex_);
  return end_;
}

RecordNo GroupWriter::durable_end() {
  const MutexLock lock(mutex_);
  return synced_;
}

Status GroupWriter::sync_health() {
  const MutexLock lock(mutex_);
  return sync_health_;
}

}  // namespace vdisk::extentstore
