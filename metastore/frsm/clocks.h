// A node's time, derived from a monotonic clock that may jump or go back. The protocol keeps two
// times, and uses the one whose error is safe. For example, a leader measures its lease in
// FastTime, and the follower that granted the lease waits it out in SlowTime.
//
// No wall clock is read, and no two nodes' clocks need agree. Their rates must, within a tenth.
#pragma once

#include <algorithm>

#include "metastore/frsm/tuning.h"

namespace vdisk::metastore::frsm {

// A time that never lags behind real time, for periods that must end soon enough. A pause or a
// forward jump counts in full, and a backward jump counts as a whole lease.
using FastTime = std::chrono::time_point<struct FastClock, Duration>;
// A time that never runs ahead of real time, for periods that must last long enough. A pause or a
// forward jump counts as at most two ticks.
using SlowTime = std::chrono::time_point<struct SlowClock, Duration>;

class Clocks {
 public:
  Clocks(const Tuning& tuning, Duration reading) : tuning_(tuning), reading_(reading) {}

  void advance_to(Duration reading) {
    const Duration passed = reading - reading_;
    reading_ = reading;
    fast_ += passed < Duration() ? tuning_.lease : passed;
    slow_ += std::clamp(passed, Duration(), 2 * tuning_.tick);
  }

  FastTime fast() const { return fast_; }
  SlowTime slow() const { return slow_; }

 private:
  const Tuning& tuning_;
  Duration reading_;
  FastTime fast_;
  SlowTime slow_;
};

}  // namespace vdisk::metastore::frsm
