#include "fuse/inodes.h"

#include "base/checksum.h"

namespace vdisk::fuse {

uint64_t inode_of(const blockdev::ImageId& id) {
  if (id.snapshot.empty()) return kRootInode + id.disk.value;
  // A snapshot's number is a hash. Bit 62 is set to keep it apart from the disks' small numbers.
  const std::string key = fmt::format("{} {} {}", id.disk.value, id.generation.value, id.snapshot);
  return checksum(key) >> 1 | uint64_t{1} << 62;
}

void Inodes::note_lookup(const blockdev::ImageId& id) {
  const MutexLock lock(mutex_);
  ++known_.try_emplace(inode_of(id), Known{id}).first->second.lookups;
}

void Inodes::forget(uint64_t inode, uint64_t lookups) {
  const MutexLock lock(mutex_);
  const auto found = known_.find(inode);
  if (found != known_.end() && (found->second.lookups -= lookups) == 0) known_.erase(found);
}

Result<blockdev::ImageId> Inodes::find(uint64_t inode) {
  const MutexLock lock(mutex_);
  const auto found = known_.find(inode);
  if (found == known_.end()) return fail(Code::kNotFound, "there is no such file");
  return found->second.id;
}

}  // namespace vdisk::fuse
