// Says where each block of an open disk lies right now. It has three levels, and the first that has
// a block wins: the active overlay, which takes new writes; the frozen overlay, which a checkpoint
// is storing; and the block map of the last checkpoint. They work like an LSM tree's memtable,
// immutable memtable and tables.
#pragma once

#include <memory>

#include "blockdev/io/block_reader.h"
#include "blockdev/io/overlay.h"

namespace vdisk::blockdev {

// Thread-safe. Its lock is never held across I/O.
class View {
 public:
  View(const Clock& clock, uint64_t size, vdiskmap::MapRoot root, Overlay replayed);

  uint64_t size();
  // Says where the bytes lie. The plan ends early if it would have more than `max_pieces`.
  Result<ReadPlan> plan(uint64_t offset, uint64_t length, size_t max_pieces = SIZE_MAX);

  // Notes records that have just been appended to the journal, starting at `first`.
  void apply(GroupId group, RecordNo first, std::span<const extentstore::RecordLabel> labels);

  // Freezes all changes so far, with those of a checkpoint that has failed, and returns them.
  std::shared_ptr<const Overlay> freeze();
  // Replaces the block map and the frozen overlay with a root that holds both. It then waits for
  // the reads that still use the old root, and returns false if one takes longer than
  // GuardRegistry::kReadPatience. It takes one caller at a time.
  bool install(uint64_t size, vdiskmap::MapRoot root);

 private:
  struct RootUse;

  void set_root_locked(vdiskmap::MapRoot root) VDISK_REQUIRES(mutex_);

  const Clock& clock_;
  Mutex mutex_;
  uint64_t size_ VDISK_GUARDED_BY(mutex_);
  RootInUse root_ VDISK_GUARDED_BY(mutex_);
  std::shared_ptr<RootUse> root_use_ VDISK_GUARDED_BY(mutex_);
  std::shared_ptr<const Overlay> frozen_ VDISK_GUARDED_BY(mutex_);  // Null between checkpoints.
  Overlay active_ VDISK_GUARDED_BY(mutex_);
};

}  // namespace vdisk::blockdev
