// A node's own sense of time, from a monotonic clock. No wall clock is read, and no two nodes'
// clocks need agree; their rates must, within a tenth.
#pragma once

#include <algorithm>

#include "metastore/frsm/tuning.h"

namespace vdisk::metastore::frsm {

// Never behind real time: a pause or a jump counts in full. For what must end soon enough.
using FastTime = std::chrono::time_point<struct FastClock, Duration>;
// Never ahead of real time: a pause or a jump counts as two ticks. For what must last long enough.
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
