#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>

#include "base/bytes.h"
#include "blockdev/io/pacer.h"

namespace vdisk::blockdev {

// The limit on GarbageBudget::charged(), and how fast writers may make garbage as they near it.
//
// The last part before the limit is a ramp. Along it the delay for a byte grows from nothing, as in
// ZFS's write throttle, until the writers are at a floor, where they stay even past the limit. So
// they settle at the rate at which gc frees garbage, and never stop.
//
// One thread at a time changes it, and any thread may read it meanwhile.
class WriteThrottle {
 public:
  static constexpr uint64_t kLongestRamp = 64 * kMiB;
  // These are in bytes of garbage a second. The first two are for all of a node's disks together.
  static constexpr double kRateHalfway = 32 * kMiB;
  static constexpr double kNodeFloor = 2 * kMiB;
  // At this rate, a queue of 32 writes of 4 KiB passes in half a second.
  static constexpr double kDiskFloor = 256 * kKiB;

  uint64_t end() const { return end_; }
  uint64_t ramp_start() const { return end_ - std::min<uint64_t>(end_, ramp_); }

  // Moves the limit. A lower limit still leaves the writers one ramp of what they had, since it
  // means that a trim or a delete has made garbage, or that gc has counted some twice.
  void move_end(uint64_t charged, uint64_t end) {
    if (end_ != UINT64_MAX) end = std::max(end, std::min<uint64_t>(end_, charged + kLongestRamp));
    ramp_ = std::max<uint64_t>(ramp_, ramp_for(charged, end));
    end_ = end;
  }

  // Moves the limit, and shortens the ramp so that the writers are not on it.
  void renew(uint64_t charged, uint64_t end) {
    ramp_ = ramp_for(charged, end);
    end_ = end;
  }

  // Gives writers that are on the ramp, or past its end, that many bytes more.
  void extend(uint64_t charged, uint64_t bytes) {
    if (bytes > 0 && charged >= ramp_start()) end_ = std::max<uint64_t>(end_, charged) + bytes;
  }

  // The delay for each byte of garbage on one disk, while that many disks are being slowed.
  Pacer::Seconds delay(uint64_t charged, uint64_t disks) const {
    const uint64_t end = end_;
    const auto ramp = static_cast<double>(ramp_);
    const auto left = static_cast<double>(end - std::min(end, charged));
    if (left > 0 && left >= ramp) return {};
    const double rate = std::max(left > 0 ? kRateHalfway * left / (ramp - left) : 0, kNodeFloor);
    return Pacer::Seconds(1 / std::max(rate / static_cast<double>(disks), kDiskFloor));
  }

 private:
  static uint64_t ramp_for(uint64_t charged, uint64_t end) {
    return std::min(kLongestRamp, (end - std::min(end, charged)) / 2);
  }

  std::atomic<uint64_t> end_ = UINT64_MAX;
  std::atomic<uint64_t> ramp_ = 0;
};

}  // namespace vdisk::blockdev
