// Slows one disk's writers to a rate that may change while they wait.
//
// The writers that are waiting share the rate equally, and stand in no line. So a small write never
// waits for a large one to be paid for, and no write waits for another disk's.
#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>

#include "base/clock.h"

namespace vdisk::blockdev {

// Thread-safe.
class Pacer {
 public:
  using Seconds = std::chrono::duration<double>;

  // `busy_pacers`, if given, counts the pacers that have a waiting writer. It outlives this one.
  explicit Pacer(const Clock& clock, std::atomic<uint64_t>* busy_pacers = nullptr)
      : clock_(clock), busy_pacers_(busy_pacers) {}

  // Waits for `units` times `delay() -> Seconds`, which is the disk's delay for one unit at that
  // moment. It returns as soon as it finds the delay to be zero.
  template <typename Delay>
  void wait(uint64_t units, const Delay& delay) {
    if (units == 0 || delay() == Seconds()) return;
    MutexLock lock(mutex_);
    if (waiters_++ == 0 && busy_pacers_ != nullptr) ++*busy_pacers_;
    for (auto left = static_cast<double>(units); left > 0;) {
      const Seconds each = delay() * static_cast<double>(waiters_);
      left = each == Seconds() ? 0 : left - pause(lock, each, left);
    }
    if (--waiters_ == 0 && busy_pacers_ != nullptr) --*busy_pacers_;
  }

  // Makes the waiting writers look at the delay now. They do so ten times a second in any case.
  void wake();

 private:
  // Waits for some or all of `units`, and returns for how many.
  double pause(MutexLock& lock, Seconds each, double units) VDISK_REQUIRES(mutex_);

  const Clock& clock_;
  std::atomic<uint64_t>* const busy_pacers_;
  Mutex mutex_;
  CondVar woken_;
  uint64_t waiters_ VDISK_GUARDED_BY(mutex_) = 0;
  Seconds owed_ VDISK_GUARDED_BY(mutex_) = {};  // Delays that were too short to sleep for.
};

}  // namespace vdisk::blockdev
