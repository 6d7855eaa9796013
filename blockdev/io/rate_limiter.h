// Holds one disk's requests to its iops and bandwidth limits, like a token bucket. Each request is
// given the next slot of time, as long as the request costs, and goes ahead when that slot has
// passed. Up to 50 ms of unused time is kept, which allows a short burst.
#pragma once

#include <atomic>

#include "base/clock.h"
#include "vdiskmap/types.h"

namespace vdisk::blockdev {

// Thread-safe.
class RateLimiter {
 public:
  explicit RateLimiter(const Clock& clock) : clock_(clock) {}

  // New limits also apply to the requests that are waiting.
  void set(vdiskmap::Limits limits);
  bool is_on() const { return is_on_; }
  // Returns when a request of that size may go ahead.
  void admit(uint64_t bytes);

 private:
  using Seconds = std::chrono::duration<double>;

  const Clock& clock_;
  std::atomic<bool> is_on_ = false;
  std::atomic<uint64_t> changes_ = 0;
  Mutex mutex_;
  vdiskmap::Limits limits_ VDISK_GUARDED_BY(mutex_);
  // When the limits last changed. The two times below count from then, so that a double is exact
  // enough. Each is the end of the last slot that was given out.
  std::chrono::microseconds since_ VDISK_GUARDED_BY(mutex_) = {};
  Seconds requests_paid_ VDISK_GUARDED_BY(mutex_) = {};
  Seconds bytes_paid_ VDISK_GUARDED_BY(mutex_) = {};
};

}  // namespace vdisk::blockdev
