#include "blockdev/io/pacer.h"

#include <algorithm>
#include <utility>

namespace vdisk::blockdev {

void Pacer::wake() {
  const MutexLock lock(mutex_);
  woken_.notify_all();
}

double Pacer::pause(MutexLock& lock, Seconds each, double units) {
  constexpr Seconds kShortest = std::chrono::milliseconds(1);
  constexpr Seconds kLongest = std::chrono::milliseconds(100);
  const Seconds whole = each * units;
  if (owed_ + whole < kShortest) {
    owed_ += whole;
    return units;
  }
  const Seconds time = std::min(whole, kLongest) + std::exchange(owed_, {});
  const Clock::Time began = clock_.now();
  const bool is_woken =
      clock_.wait_until(woken_, lock, began + std::chrono::ceil<Clock::Duration>(time));
  return !is_woken && whole <= kLongest ? units : Seconds(clock_.now() - began) / each;
}

}  // namespace vdisk::blockdev
