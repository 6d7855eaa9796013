#include "base/clock.h"

#include <ctime>
#include <thread>

namespace vdisk::inline base {
namespace {

Clock::Duration read_kernel_clock(clockid_t clock) {
  timespec time{};
  ::clock_gettime(clock, &time);
  return std::chrono::seconds(time.tv_sec) + std::chrono::nanoseconds(time.tv_nsec);
}

}  // namespace

// It is never destroyed, since detached threads may still use it while the process exits.
const Clock& Clock::system() {
  static const Clock& clock = *new SystemClock;
  return clock;
}

Clock::Time SystemClock::now() const { return std::chrono::steady_clock::now(); }

std::chrono::microseconds SystemClock::since_boot() const {
  return std::chrono::duration_cast<std::chrono::microseconds>(read_kernel_clock(CLOCK_BOOTTIME));
}

int64_t SystemClock::unix_seconds() const { return std::time(nullptr); }

void SystemClock::sleep(Duration time) const { std::this_thread::sleep_for(time); }

bool SystemClock::try_lock_for(TimedMutex& mutex, Duration patience) const {
#ifdef __SANITIZE_THREAD__
  // ThreadSanitizer notices a timed lock only if its deadline is on the wall clock.
  return mutex.mutex_.try_lock_until(std::chrono::system_clock::now() + patience);
#else
  return mutex.mutex_.try_lock_until(now() + patience);
#endif
}

bool SystemClock::wait_until(CondVar& changed, MutexLock& lock, Time deadline) const {
  return changed.wait_until(lock, deadline);
}

Clock::Duration thread_cpu_time() { return read_kernel_clock(CLOCK_THREAD_CPUTIME_ID); }

}  // namespace vdisk::inline base
