#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <optional>

#include "base/bytes.h"

namespace vdisk::blockdev {

// The limit on GarbageBudget::written() up to which writers may go on. The last part before the
// limit is a reserve, which is given out ever more slowly. So writers that outrun gc are slowed,
// and not stopped, while it works through a large store. Only writes that are large beside the
// reserve can use it up. It is not thread-safe.
class WriteThrottle {
 public:
  static constexpr uint64_t kMostReserved = 64 * kMiB;
  // After this long, half of the reserve has been given out.
  static constexpr std::chrono::duration<double> kHalfTime{2};

  uint64_t end() const { return end_; }
  uint64_t reserve_start() const { return end_ - reserve_; }

  // Moves the limit, and starts a new reserve if the limit has changed. A lower limit still leaves
  // the writers one reserve, since gc counts garbage twice if it was made while gc ran.
  void move_end(uint64_t written, uint64_t end) {
    if (end_ != UINT64_MAX) end = std::max(end, std::min(end_, written + kMostReserved));
    if (end != end_) renew(written, end);
  }

  void renew(uint64_t written, uint64_t end) {
    end_ = end;
    reserve_ = std::min(kMostReserved, (end - std::min(end, written)) / 2);
    drawn_since_.reset();
  }

  // Whether a write that came when `written` was the count may go on at `now`.
  bool admits(uint64_t written, std::chrono::microseconds now) {
    if (written < reserve_start()) return true;
    if (!drawn_since_) drawn_since_ = now;
    const double kept = kHalfTime / (kHalfTime + (now - *drawn_since_));
    return written < end_ - static_cast<uint64_t>(kept * static_cast<double>(reserve_));
  }

 private:
  uint64_t end_ = UINT64_MAX;
  uint64_t reserve_ = 0;
  std::optional<std::chrono::microseconds> drawn_since_;
};

}  // namespace vdisk::blockdev
