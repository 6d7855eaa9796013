// The only way to read the time, to sleep, or to wait on a condition for a limited time. A test can
// so replace the time that a class sees. scripts/check-layers refuses the standard library's clocks
// everywhere else.
#pragma once

#include <chrono>
#include <cstdint>

#include "base/mutex.h"

namespace vdisk::inline base {

// Thread-safe.
class Clock {
 public:
  using Duration = std::chrono::nanoseconds;
  using Time = std::chrono::steady_clock::time_point;

  // The machine's own clock. Code that waits for the kernel, such as for a socket or a child
  // process, uses it directly. Other classes are given their clock.
  static const Clock& system();

  virtual ~Clock() = default;

  // The time for timeouts. It never jumps, and it stands still while the machine is suspended, so
  // that nothing times out merely because of a suspension.
  virtual Time now() const = 0;
  // The time for leases. It never jumps, and it goes on while the machine is suspended, so that a
  // lease has expired for its holder whenever it has for the other machines.
  virtual std::chrono::microseconds since_boot() const = 0;
  // The wall clock. It is for showing to people, and no safety argument may depend on it.
  virtual int64_t unix_seconds() const = 0;

  virtual void sleep(Duration time) const = 0;
  // Returns whether it has locked the mutex within `patience`.
  virtual bool try_lock_for(TimedMutex& mutex, Duration patience) const = 0;
  // Returns false at the deadline, and true if `changed` was notified or woke up by itself.
  virtual bool wait_until(CondVar& changed, MutexLock& lock, Time deadline) const = 0;

  // These wait until `is_ready()` is true or the time is over, and return its last value. It runs
  // under the lock, so it may be a lambda that VDISK_REQUIRES the mutex.
  template <typename Predicate>
  bool wait_until(CondVar& changed, MutexLock& lock, Time deadline,
                  const Predicate& is_ready) const VDISK_UNCHECKED_LOCKING {
    while (!is_ready()) {
      if (!wait_until(changed, lock, deadline)) return is_ready();
    }
    return true;
  }
  template <typename Predicate>
  bool wait_for(CondVar& changed, MutexLock& lock, Duration patience,
                const Predicate& is_ready) const {
    return wait_until(changed, lock, now() + patience, is_ready);
  }
};

class SystemClock final : public Clock {
 public:
  using Clock::wait_until;

  Time now() const override;
  std::chrono::microseconds since_boot() const override;
  int64_t unix_seconds() const override;
  void sleep(Duration time) const override;
  bool try_lock_for(TimedMutex& mutex, Duration patience) const override;
  bool wait_until(CondVar& changed, MutexLock& lock, Time deadline) const override;
};

// The processor time that the calling thread has used.
Clock::Duration thread_cpu_time();

}  // namespace vdisk::inline base
