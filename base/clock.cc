#include "base/clock.h"

#include <ctime>
#include <thread>

namespace vdisk::inline base {

int64_t SystemClock::unix_seconds() const { return std::time(nullptr); }

std::chrono::microseconds SystemClock::steady() const {
  timespec time{};
  ::clock_gettime(CLOCK_BOOTTIME, &time);
  return std::chrono::seconds(time.tv_sec) + std::chrono::microseconds(time.tv_nsec / 1000);
}

void SystemClock::sleep(std::chrono::microseconds time) const { std::this_thread::sleep_for(time); }

}  // namespace vdisk::inline base
