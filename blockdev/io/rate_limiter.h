// Holds one disk's requests to its limits. Each is given the next slot of time, as long as it
// costs, and goes ahead when that has passed; a short while of unused time is kept.
#pragma once

#include <atomic>
#include <mutex>

#include "base/clock.h"
#include "vdiskmap/types.h"

namespace vdisk::blockdev {

// Thread-safe.
class RateLimiter {
 public:
  explicit RateLimiter(const Clock& clock) : clock_(clock) {}

  // Also applies to the requests that are waiting.
  void set(vdiskmap::Limits limits);
  bool is_on() const { return is_on_; }
  void admit(uint64_t bytes);

 private:
  using Seconds = std::chrono::duration<double>;

  const Clock& clock_;
  std::atomic<bool> is_on_ = false;
  std::atomic<uint64_t> changes_ = 0;
  std::mutex mutex_;
  vdiskmap::Limits limits_;
  // Counted from the last change, so that a double stays exact enough.
  std::chrono::microseconds since_ = {};
  Seconds requests_paid_ = {};
  Seconds bytes_paid_ = {};
};

}  // namespace vdisk::blockdev
