// Translates between FUSE's inode numbers and the ids of disks and snapshots.
#pragma once

#include <map>

#include "base/mutex.h"
#include "base/result.h"
#include "blockdev/catalog/info.h"

namespace vdisk::fuse {

inline constexpr uint64_t kRootInode = 1;

// Returns the inode number of a disk or snapshot. It is the same in every mount, for as long as
// that disk or snapshot exists.
uint64_t inode_of(const blockdev::ImageId& id);

// The files that the kernel knows of. As FUSE requires, an inode stays known until the kernel has
// forgotten it as many times as it has looked it up. Thread-safe.
class Inodes {
 public:
  void note_lookup(const blockdev::ImageId& id);
  void forget(uint64_t inode, uint64_t lookups);
  Result<blockdev::ImageId> find(uint64_t inode);

 private:
  struct Known {
    blockdev::ImageId id;
    uint64_t lookups = 0;
  };

  Mutex mutex_;
  std::map<uint64_t, Known> known_ VDISK_GUARDED_BY(mutex_);
};

}  // namespace vdisk::fuse
