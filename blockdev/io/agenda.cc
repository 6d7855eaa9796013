#include "blockdev/io/agenda.h"

namespace vdisk::blockdev {

void Agenda::add(vdiskmap::DiskId disk, uint64_t tick) {
  const MutexLock lock(mutex_);
  const auto [found, is_new] = ticks_.emplace(disk, tick);
  if (!is_new) {
    if (found->second <= tick) return;
    by_tick_.erase({found->second, disk});
    found->second = tick;
  }
  by_tick_.emplace(tick, disk);
}

std::vector<vdiskmap::DiskId> Agenda::advance() {
  const uint64_t now = ++now_;
  std::vector<vdiskmap::DiskId> due;
  const MutexLock lock(mutex_);
  for (; !by_tick_.empty() && by_tick_.begin()->first <= now; by_tick_.erase(by_tick_.begin())) {
    due.push_back(by_tick_.begin()->second);
    ticks_.erase(due.back());
  }
  return due;
}

}  // namespace vdisk::blockdev
