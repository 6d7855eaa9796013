// Which open disks the background work has to visit, and when. A disk that is not on the agenda
// costs nothing. Time is counted in ticks, which are about a tenth of a second.
#pragma once

#include <atomic>
#include <map>
#include <set>
#include <vector>

#include "base/mutex.h"
#include "vdiskmap/types.h"

namespace vdisk::blockdev {

// Thread-safe.
class Agenda {
 public:
  static constexpr uint64_t kTicksPerSecond = 10;

  uint64_t now() const { return now_; }
  // Puts the disk down for that tick, unless it is down for an earlier one.
  void add(vdiskmap::DiskId disk, uint64_t tick);
  void add_for_next_tick(vdiskmap::DiskId disk) { add(disk, 0); }
  // Begins the next tick, and takes the disks that are due by then off the agenda.
  std::vector<vdiskmap::DiskId> advance();

 private:
  std::atomic<uint64_t> now_ = 0;
  Mutex mutex_;
  std::map<vdiskmap::DiskId, uint64_t> ticks_ VDISK_GUARDED_BY(mutex_);
  std::set<std::pair<uint64_t, vdiskmap::DiskId>> by_tick_ VDISK_GUARDED_BY(mutex_);
};

}  // namespace vdisk::blockdev
