// Simulated time, so that a test of a time-out does not have to wait for it.
#pragma once

#include <algorithm>
#include <atomic>

#include "base/clock.h"

namespace vdisk::test {

// A clock that advances only when a caller sleeps, which returns at once, or when wait_until()
// times out.
class SimClock : public Clock {
 public:
  Time now() const override { return Time(since_boot()); }
  std::chrono::microseconds since_boot() const override { return std::chrono::microseconds(now_); }
  int64_t unix_seconds() const override { return since_boot() / std::chrono::seconds(1); }
  void sleep(Duration time) const override {
    now_ += std::max<int64_t>(std::chrono::ceil<std::chrono::microseconds>(time).count(), 0);
  }

  // These two wait for other threads, which run in real time.
  bool try_lock_for(TimedMutex& mutex, Duration patience) const override {
    return system().try_lock_for(mutex, patience);
  }
  bool wait_until(CondVar& changed, MutexLock& lock, Time deadline) const override {
    if (system().wait_until(changed, lock, system().now() + (deadline - now()))) return true;
    sleep(deadline - now());
    return false;
  }

 private:
  mutable std::atomic<int64_t> now_ = std::chrono::microseconds(std::chrono::hours(1)).count();
};

}  // namespace vdisk::test
