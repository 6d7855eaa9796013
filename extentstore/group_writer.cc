#include "extentstore/group_writer.h"

#include "base/bytes.h"
#include "base/checksum.h"
#include "base/text.h"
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
  if (closed_) return fail(Code::kUnavailable, "{} takes no more records", quote(file_.path));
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

Status GroupWriter::sync() {
  std::unique_lock lock(mutex_);
  const RecordNo needed = end_;
  sync_done_.wait(lock, [&] { return !syncing_ || synced_ >= needed; });
  if (!sync_health_ || synced_ >= needed) return sync_health_;

  syncing_ = true;
  const RecordNo covered = end_;
  const uint64_t records = covered - synced_;
  lock.unlock();
  Status synced = file_.file->sync();
  lock.lock();
  syncing_ = false;
  if (synced) synced_ = covered;
  sync_health_ = synced;
  lock.unlock();
  sync_done_.notify_all();

  const std::lock_guard appending(append_mutex_);
  if (!synced) {
    // The kernel may now drop acknowledged records at any moment. Try to store them while it has
    // them, for the next recovery to find; the failure stands either way.
    if (write_again(file_, synced_, end_)) best_effort(file_.file->sync());
    return synced;
  }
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
  const uint64_t from = std::max(written_ahead_, offset_of(end_ + 1) + kRecordHeaderSize);
  written_ahead_ = from + kWriteAheadBlocks * kBlockSize;
  parts_.assign(kWriteAheadBlocks, {const_cast<char*>(kNoPayload.data()), kBlockSize});
  best_effort(file_.file->write_parts(from, parts_));  // It only saves time.
}

Result<RecordNo> GroupWriter::finish() {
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

Status GroupWriter::sync_health() {
  const std::lock_guard lock(mutex_);
  return sync_health_;
}

}  // namespace vdisk::extentstore
