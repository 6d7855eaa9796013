#pragma once

#include <map>
#include <mutex>

#include "base/result.h"
#include "blockdev/catalog/info.h"

namespace vdisk::fuse {

inline constexpr uint64_t kRootInode = 1;

// The same for the whole life of a disk or snapshot, in every mount.
uint64_t inode_of(const blockdev::ImageId& id);

// The files that the kernel knows of. Thread-safe.
class Inodes {
 public:
  void looked_up(const blockdev::ImageId& id);
  void forget(uint64_t inode, uint64_t lookups);
  Result<blockdev::ImageId> find(uint64_t inode);

 private:
  struct Known {
    blockdev::ImageId id;
    uint64_t lookups = 0;
  };

  std::mutex mutex_;
  std::map<uint64_t, Known> known_;
};

}  // namespace vdisk::fuse
