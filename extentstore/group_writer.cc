#include "extentstore/group_writer.h"

#include "base/bytes.h"
#include "base/checksum.h"
#include "base/text.h"
#include "extentstore/drive_monitor.h"
#include "extentstore/group_scan.h"

namespace vdisk::extentstore {
namespace {

// Keeps the drive busy behind the appends, so that no sync finds much left to do.
constexpr uint64_t kWritebackStep = 4 * kMiB;

// A direct append waits for the drive, and has the marks of a sync read its last page back.
constexpr uint64_t kLeastDirectRecords = 64;
constexpr uint64_t kLeastUnsyncedRecords = 512;

// A sync that grows a file also commits the file system's journal, which takes longer than
// writing a few records twice. So after a streak of small syncs, zeroes are written ahead.
constexpr uint64_t kSmallSyncRecords = 16;
constexpr uint64_t kSmallSyncStreak = 8;
constexpr uint64_t kWriteAheadBlocks = 128;

constexpr std::array<char, kBlockSize> kNoPayload{};

Failure takes_no_more(const GroupFile& group) {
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
  std::unique_lock appending(append_mutex_);
  if (closed_) return takes_no_more(file_);
  std::unique_lock lock(mutex_);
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
  const bool is_direct = caching != Caching::kKeep && records.size() >= kLeastDirectRecords &&
                         first - synced >= kLeastUnsyncedRecords;
  Status written = is_direct ? direct_.append(*file_.file, offset_of(first), parts_)
                             : file_.file->write_parts(offset_of(first), parts_);
  if (!written) {
    close();
    return Failure(std::move(written.error()));
  }
  last_label_ = previous;
  lock.lock();
  if (closed_) return takes_no_more(file_);  // finish() has not waited for this append.
  end_ = first + records.size();
  lock.unlock();
  grown_.notify_all();

  const uint64_t full_steps = offset_of(end_) / kWritebackStep * kWritebackStep;
  const uint64_t from = std::exchange(writeback_from_, full_steps);
  if (full_steps == from) return first;
  // What was started a step ago has had time to be written.
  const uint64_t dropped = std::exchange(dropped_, from);
  appending.unlock();
  file_.file->start_writeback(from, full_steps - from);
  if (caching == Caching::kAvoid && from > dropped)
    file_.file->drop_cached(dropped, from - dropped);
  return first;
}

void GroupWriter::await_end(RecordNo at, std::chrono::milliseconds patience) {
  std::unique_lock lock(mutex_);
  grown_.wait_for(lock, patience, [&] { return end_ >= at || closed_; });
}

void GroupWriter::close() {
  const std::lock_guard lock(mutex_);
  closed_ = true;
  grown_.notify_all();
}

bool GroupWriter::drive_takes_writes() const {
  return !file_.monitor || file_.monitor->takes_writes();
}

// The kernel may drop acknowledged records at any moment after a failed sync. This stores them
// while it has them, for the next recovery to find.
Status GroupWriter::store_again(const Status& failure, RecordNo& covered) {
  if (failure.is(Code::kUnavailable)) return failure;  // The sync is still under way.
  {
    const std::lock_guard lock(mutex_);
    sync_health_ = failure;
  }
  const std::lock_guard appending(append_mutex_);
  covered = end_;
  if (on_failed_sync_) on_failed_sync_(covered);
  Status stored = write_again(file_, synced_, covered);
  if (stored) stored = file_.file->sync();
  if (!is_shortage(failure.error())) return failure;
  if (stored && on_failed_sync_) on_failed_sync_(std::nullopt);
  return stored;
}

Status GroupWriter::sync() {
  std::unique_lock lock(mutex_);
  const RecordNo needed = end_;
  sync_done_.wait(lock, [&] { return !syncing_ || synced_ >= needed; });
  if (synced_ >= needed) return {};
  Status synced = sync_health_;
  if (!synced && !is_shortage(synced.error())) return synced;

  syncing_ = true;
  RecordNo covered = end_;
  const uint64_t records = covered - synced_;
  lock.unlock();
  if (synced) synced = file_.file->sync();
  if (!synced) synced = store_again(synced, covered);
  lock.lock();
  syncing_ = false;
  if (synced) synced_ = covered;
  sync_health_ = synced;
  lock.unlock();
  sync_done_.notify_all();
  if (!synced || !drive_takes_writes()) return synced;

  const std::lock_guard appending(append_mutex_);
  if (finished_) return {};
  write_marks();
  small_syncs_ = records <= kSmallSyncRecords ? small_syncs_ + 1 : 0;
  if (small_syncs_ >= kSmallSyncStreak && !closed_) write_ahead();
  return {};
}

// Leaves word of the sync where the next two headers will go, so that recovery knows damage to
// the last flushed records from a torn tail even if no record follows them. The first mark shares
// a sector with the last record, and could be lost with it.
void GroupWriter::write_marks() {
  std::unique_lock lock(mutex_);
  marked_ = synced_;
  RecordHeaderBytes near =
      encode_record_header(file_.identity, end_, {{}, last_label_, 0, synced_});
  RecordHeaderBytes far = encode_record_header(file_.identity, end_ + 1, {{}, {}, 0, synced_});
  lock.unlock();
  parts_ = {{near.data(), near.size()},
            {const_cast<char*>(kNoPayload.data()), kBlockSize},
            {far.data(), far.size()}};
  best_effort(file_.file->write_parts(offset_of(end_), parts_));  // The records are durable anyway.
}

void GroupWriter::write_ahead() {
  if (written_ahead_ >= offset_of(end_ + kSmallSyncRecords)) return;
  // The zeroes must never take the space that a nearly full drive keeps for other uses.
  SpaceLedger::Reservation reserved;
  if (file_.monitor) {
    SpaceLedger& ledger = file_.monitor->ledger();
    const uint64_t keep = std::min(ledger.space().capacity / 4, kGiB) + 8 * kMiB;
    reserved.add(ledger.reserve(kWriteAheadBlocks * kBlockSize, keep));
    if (!reserved) return;
  }
  const uint64_t from = std::max(written_ahead_, offset_of(end_ + 1) + kRecordHeaderSize);
  written_ahead_ = from + kWriteAheadBlocks * kBlockSize;
  parts_.assign(kWriteAheadBlocks, {const_cast<char*>(kNoPayload.data()), kBlockSize});
  best_effort(file_.file->write_parts(from, parts_));  // It only saves time.
}

Result<RecordNo> GroupWriter::finish() {
  if (!drive_takes_writes()) {
    close();  // Without append_mutex_, which a call that hangs may hold.
    VDISK_TRY(sync());
    return end();
  }
  {
    const std::lock_guard appending(append_mutex_);
    close();
  }
  VDISK_TRY(sync());
  const std::lock_guard appending(append_mutex_);
  // Whoever made the last sync may not have left its marks yet.
  if (!std::exchange(finished_, true) && marked_ != end_) write_marks();
  // Only gives back space: the sealed length is what counts.
  best_effort(file_.file->truncate(offset_of(end()) + kRecordHeaderSize));
  return end();
}

RecordNo GroupWriter::end() {
  const std::lock_guard lock(mutex_);
  return end_;
}

RecordNo GroupWriter::durable_end() {
  const std::lock_guard lock(mutex_);
  return synced_;
}

Status GroupWriter::sync_health() {
  const std::lock_guard lock(mutex_);
  return sync_health_;
}

}  // namespace vdisk::extentstore
