// How many bytes this node's clients have lately read of each extent group. Repairer uses that to
// move a replica of a busy group to the node that reads it.
#pragma once

#include <map>

#include "base/bytes.h"
#include "base/ids.h"
#include "base/mutex.h"

namespace vdisk::blockdev {

// Thread-safe.
class RecentReads {
 public:
  // A new group is ignored while too many others are being counted.
  void add(GroupId group, uint64_t bytes) {
    const MutexLock lock(mutex_);
    if (bytes_.size() < kMostRemembered || bytes_.contains(group)) bytes_[group] += bytes;
  }

  std::map<GroupId, uint64_t> bytes_by_group() {
    const MutexLock lock(mutex_);
    return bytes_;
  }

  // Halves every count, and forgets the groups whose counts have become small.
  void decay() {
    const MutexLock lock(mutex_);
    for (auto& [group, bytes] : bytes_) bytes /= 2;
    std::erase_if(bytes_, [](const auto& entry) { return entry.second < 64 * kKiB; });
  }

 private:
  static constexpr size_t kMostRemembered = 4096;

  Mutex mutex_;
  std::map<GroupId, uint64_t> bytes_ VDISK_GUARDED_BY(mutex_);
};

}  // namespace vdisk::blockdev
