// An open disk's checkpoints, and the other calls that commands and background work make. None of
// them waits for a drive that is hung: see BoundedWait and Disk::lock_unless_hung.
#include <array>

#include "blockdev/io/checkpoint.h"
#include "blockdev/io/disk.h"

namespace vdisk::blockdev {

using extentstore::BoundedWait;

// The mutex may be held by a client's request that is blocked in a drive. That is taken as certain
// if the journal's own drive is hung, and as likely if another drive is and the wait is long. The
// locking is unchecked because the lock is returned; the caller passes it to a TimedLock.
Result<TimedLock::Taken> Disk::lock_unless_hung(TimedMutex& mutex) VDISK_UNCHECKED_LOCKING {
  constexpr std::chrono::milliseconds kLookEvery{50};
  bool is_locked = mutex.try_lock();
  for (std::chrono::milliseconds waited{}; !is_locked; waited += kLookEvery) {
    if (journal_.is_on_hung_drive() || waited > options_.drive_timeout)
      VDISK_TRY(groups_.local_space().drives().check_none_hung());
    is_locked = clock_.try_lock_for(mutex, kLookEvery);
  }
  return TimedLock::Taken(mutex);
}

void Disk::stop_slowing_writers() {
  is_checkpoint_coming_ = false;
  backlog_pacer_.wake();
}

Status Disk::checkpoint_if_far_behind() {
  if (!backlog_.is_full()) return {};
  auto taken = VDISK_TRY(lock_unless_hung(checkpoint_mutex_));
  const TimedLock lock(checkpoint_mutex_, std::move(taken));
  return backlog_.is_full() ? checkpoint_locked() : Status();
}

Status Disk::checkpoint() {
  const BoundedWait bounded;
  auto taken = VDISK_TRY(lock_unless_hung(checkpoint_mutex_));
  const TimedLock lock(checkpoint_mutex_, std::move(taken));
  return has_backlog() ? checkpoint_locked() : Status();
}

Status Disk::close() {
  const BoundedWait bounded;
  auto taken = VDISK_TRY(lock_unless_hung(checkpoint_mutex_));
  const TimedLock lock(checkpoint_mutex_, std::move(taken));
  {
    auto taken_for_writing = VDISK_TRY(lock_unless_hung(write_mutex_));
    const TimedLock writing(write_mutex_, std::move(taken_for_writing));
    VDISK_TRY(journal_.seal());
    may_list_groups_ = false;
  }
  Status closed = record_.content().journal.empty() ? Status() : checkpoint_locked();
  if (!closed) {
    may_list_groups_ = true;
    ask_for_visit();
  }
  return closed;
}

// Writers wait only while the changes are set aside, and not while they are stored.
Status Disk::checkpoint_locked() {
  auto taken_for_writing = VDISK_TRY(lock_unless_hung(write_mutex_));
  TimedLock writing(write_mutex_, std::move(taken_for_writing));
  const Frozen frozen = freeze_locked();
  writing.unlock();
  VDISK_TRY(commit(frozen, size(), Sharing::kPrivate));
  return {};
}

Disk::Frozen Disk::freeze_locked() { return {view_.freeze(), journal_.cut(), account_.totals()}; }

Result<Image> Disk::commit(const Frozen& frozen, uint64_t size, Sharing sharing) {
  is_checkpoint_coming_ = true;
  Result<Image> stored = store(frozen, size, sharing);
  stop_slowing_writers();
  return stored;
}

Result<Image> Disk::store(const Frozen& frozen, uint64_t size, Sharing sharing) {
  if (frozen.cut.open) VDISK_TRY(frozen.cut.open->sync());
  // The guard keeps gc from taking the new extents and map nodes for garbage before the commit.
  const ReadGuard guard(guards_);
  const vdiskmap::DiskContent old = record_.content();
  const FoldedOverlay update =
      VDISK_TRY(fold_overlay(maps_, guard, record_, *frozen.changes, block_from(size)));
  const auto change = [&](vdiskmap::DiskContent& content) {
    content.size = size;
    content.root = update.root;
    if (sharing == Sharing::kShared) content.generation = content.generation + 1;
    frozen.cut.trim(content.journal);
  };
  VDISK_TRY(record_.commit(guard, change, update.prepared));
  const bool has_no_readers = view_.install(size, update.root);
  if (!has_no_readers) guards_.give_up_reads();
  const uint64_t records = frozen.cut.position - std::exchange(checkpointed_, frozen.cut.position);
  account_.settle(frozen.totals, records, old.root.blocks, update.root.blocks);
  backlog_.remove(records);
  // The replaced map nodes stay if a read or the mark phase may still walk them. gc removes them
  // later, as it does if this removal fails.
  if (has_no_readers && !guards_.is_watched(guard))
    best_effort(maps_.map_nodes.remove(update.obsolete));
  return Image{size, update.root, old.generation,
               std::make_shared<RootPin>(guard, PinnedContent{update.root, {}}), record_.branch()};
}

Status Disk::resize(uint64_t new_size) {
  constexpr std::array<char, kBlockSize> kZeroBlock{};
  const BoundedWait bounded;
  auto taken = VDISK_TRY(lock_unless_hung(checkpoint_mutex_));
  const TimedLock lock(checkpoint_mutex_, std::move(taken));
  // Writers wait only for the second checkpoint, to which this first one leaves little to do.
  if (has_backlog()) VDISK_TRY(checkpoint_locked());
  auto taken_for_writing = VDISK_TRY(lock_unless_hung(write_mutex_));
  const TimedLock writing(write_mutex_, std::move(taken_for_writing));
  const uint64_t old_size = size();
  const uint64_t slack = offset_of(block_from(old_size)) - old_size;
  if (new_size > old_size && slack > 0)
    VDISK_TRY(patch_locked(old_size, {kZeroBlock.data(), slack}));
  VDISK_TRY(commit(freeze_locked(), new_size, Sharing::kPrivate));
  return {};
}

// The locking is unchecked because clang cannot follow locks in a container.
Result<std::vector<Image>> Disk::capture(std::span<Disk* const> disks) VDISK_UNCHECKED_LOCKING {
  const auto lock_all = [&](TimedMutex Disk::* mutex) -> Result<std::vector<TimedLock::Taken>> {
    std::vector<TimedLock::Taken> locks;
    for (Disk* disk : disks) {
      TimedLock::Taken lock = VDISK_TRY(disk->lock_unless_hung(disk->*mutex));
      locks.push_back(std::move(lock));
    }
    return locks;
  };
  const BoundedWait bounded;
  const auto checkpointing = VDISK_TRY(lock_all(&Disk::checkpoint_mutex_));
  std::vector<Frozen> frozen;
  {
    const auto writing = VDISK_TRY(lock_all(&Disk::write_mutex_));
    for (Disk* disk : disks) frozen.push_back(disk->freeze_locked());
  }
  std::vector<Image> images;
  for (size_t i = 0; i < disks.size(); ++i) {
    const Image image = VDISK_TRY(disks[i]->commit(frozen[i], disks[i]->size(), Sharing::kShared));
    images.push_back(image);
  }
  return images;
}

Result<Image> Disk::capture() {
  Disk* const self = this;
  return VDISK_TRY(capture({&self, 1})).front();
}

// This takes the root's count, and corrects it by what the journal has changed since.
Result<uint64_t> Disk::allocated_blocks() {
  auto taken = VDISK_TRY(lock_unless_hung(checkpoint_mutex_));
  const TimedLock lock(checkpoint_mutex_, std::move(taken));
  const vdiskmap::DiskContent content = record_.content();
  uint64_t blocks = content.root.blocks;
  const auto uncount = [&](const vdiskmap::Run& run) {
    blocks -= run.count;
    return true;
  };
  for (uint64_t done = 0; done < content.size;) {
    const ReadPlan plan = VDISK_TRY(view_.plan(done, content.size - done, kMaxPiecesPerQuery));
    for (const Piece& piece : plan.recent) {
      if (piece.group) blocks += piece.count;
      VDISK_TRY(visit_runs(maps_.map_nodes, content.root, piece.first, piece.end(), uncount));
    }
    done = offset_of(plan.to);
  }
  return blocks;
}

Status Disk::visit_map(BlockNo from, const std::function<bool(const vdiskmap::Run&)>& visit) {
  auto taken = VDISK_TRY(lock_unless_hung(checkpoint_mutex_));
  const TimedLock lock(checkpoint_mutex_, std::move(taken));
  return visit_runs(maps_.map_nodes, record_.content().root, from, block_from(size()), visit);
}

Result<std::string> Disk::read_runs(const std::vector<vdiskmap::Run>& runs) {
  std::string blocks;
  for (const vdiskmap::Run& run : runs) {
    const uint64_t length = run.count * kBlockSize;
    blocks.resize(blocks.size() + length);
    // Only the first byte of the last block is sure to lie before the disk's end.
    VDISK_TRY(
        read_view(offset_of(run.first), length - kBlockSize + 1, std::span(blocks).last(length)));
  }
  return blocks;
}

Result<uint64_t> Disk::rewrite(const std::vector<vdiskmap::Run>& runs) {
  if (runs.empty()) return 0;
  const BoundedWait bounded;
  VDISK_TRY(checkpoint_if_far_behind());
  // This first read fills the page cache, so that no writer waits for the drive during the second.
  VDISK_TRY(read_runs(runs));
  auto taken = VDISK_TRY(lock_unless_hung(write_mutex_));
  const TimedLock lock(write_mutex_, std::move(taken));
  const std::string blocks = VDISK_TRY(read_runs(runs));
  std::vector<extentstore::NewRecord> records;
  std::string_view rest = blocks;
  for (const vdiskmap::Run& run : runs) {
    std::ranges::copy(records_for_data(run.first, rest.substr(0, run.count * kBlockSize)),
                      std::back_inserter(records));
    rest.remove_prefix(run.count * kBlockSize);
  }
  VDISK_TRY(append_locked(records, extentstore::Caching::kKeep));
  account_.charge(records.size() * extentstore::kRecordSize);
  VDISK_TRY(journal_.replicate());
  return blocks.size();
}

}  // namespace vdisk::blockdev
