// What an open disk holds right now: the last checkpoint's map, under the overlay that is being
// checkpointed, under the overlay that takes new writes.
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
  // Ends the plan early rather than give it more than `max_pieces`.
  Result<ReadPlan> plan(uint64_t offset, uint64_t length, size_t max_pieces = SIZE_MAX);

  void apply(GroupId group, RecordNo first, std::span<const extentstore::RecordLabel> labels);

  // Sets aside all changes so far, those of a failed checkpoint too, and returns them.
  std::shared_ptr<const Overlay> freeze();
  // Replaces the map and the frozen changes with a root that holds both. Returns true when no
  // reader is left under the old root, or false if one stays too long. One caller at a time.
  bool install(uint64_t size, vdiskmap::MapRoot root);

 private:
  struct RootUse;

  void set_root_locked(vdiskmap::MapRoot root) VDISK_REQUIRES(mutex_);

  const Clock& clock_;
  Mutex mutex_;
  uint64_t size_ VDISK_GUARDED_BY(mutex_);
  SharedRoot root_ VDISK_GUARDED_BY(mutex_);
  std::shared_ptr<RootUse> root_use_ VDISK_GUARDED_BY(mutex_);
  std::shared_ptr<const Overlay> frozen_ VDISK_GUARDED_BY(mutex_);  // Null between checkpoints.
  Overlay active_ VDISK_GUARDED_BY(mutex_);
};

}  // namespace vdisk::blockdev
