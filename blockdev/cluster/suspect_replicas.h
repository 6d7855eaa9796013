// The replicas, on any node, that this node has found to be possibly damaged or missing. Reads,
// seals and repairs add to the set, and Repairer empties it.
#pragma once

#include <atomic>
#include <set>
#include <utility>

#include "base/ids.h"
#include "base/mutex.h"

namespace vdisk::blockdev {

// Thread-safe.
class SuspectReplicas {
 public:
  using Set = std::set<std::pair<GroupId, NodeId>>;

  // Does nothing if the set is full. A later read or scrub then finds the damage again.
  void add(GroupId group, NodeId node) {
    const MutexLock lock(mutex_);
    if (suspects_.size() < kMostRemembered) suspects_.emplace(group, node);
  }

  Set take() {
    const MutexLock lock(mutex_);
    return std::exchange(suspects_, {});
  }

  // Has the Repairers of all nodes scan the group map soon. Call it after leaving a group with too
  // few replicas, or a file that the map does not list, since no node's state need show that.
  void request_scan() { ++scan_requests_; }
  uint64_t scan_requests() const { return scan_requests_; }

 private:
  static constexpr size_t kMostRemembered = 4096;

  std::atomic<uint64_t> scan_requests_ = 0;
  Mutex mutex_;
  Set suspects_ VDISK_GUARDED_BY(mutex_);
};

}  // namespace vdisk::blockdev
