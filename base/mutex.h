// The standard library's locks, with the annotations that let clang check their use. scripts/lint
// fails if a member that is VDISK_GUARDED_BY a mutex is touched without that mutex.
#pragma once

#include <chrono>
#include <condition_variable>
#include <mutex>
#include <shared_mutex>

#ifdef __clang__
#define VDISK_LOCK_ATTRIBUTE(...) __attribute__((__VA_ARGS__))
#else
#define VDISK_LOCK_ATTRIBUTE(...)
#endif

// On a member: it is read and written only with that mutex held.
#define VDISK_GUARDED_BY(mutex) VDISK_LOCK_ATTRIBUTE(guarded_by(mutex))
// On a function or a lambda: its caller holds those mutexes.
#define VDISK_REQUIRES(...) VDISK_LOCK_ATTRIBUTE(requires_capability(__VA_ARGS__))
#define VDISK_REQUIRES_SHARED(...) VDISK_LOCK_ATTRIBUTE(requires_shared_capability(__VA_ARGS__))
// On a function: its caller does not hold those mutexes.
#define VDISK_EXCLUDES(...) VDISK_LOCK_ATTRIBUTE(locks_excluded(__VA_ARGS__))
// On a function whose locking clang cannot follow. A comment beside it says why it is sound.
#define VDISK_UNCHECKED_LOCKING VDISK_LOCK_ATTRIBUTE(no_thread_safety_analysis)

namespace vdisk::inline base {

class VDISK_LOCK_ATTRIBUTE(capability("mutex")) Mutex {
 public:
  void lock() VDISK_LOCK_ATTRIBUTE(acquire_capability()) { mutex_.lock(); }
  bool try_lock() VDISK_LOCK_ATTRIBUTE(try_acquire_capability(true)) { return mutex_.try_lock(); }
  void unlock() VDISK_LOCK_ATTRIBUTE(release_capability()) { mutex_.unlock(); }
  // Tells clang what it cannot see, such as in a callback that runs under the lock.
  void assume_held() const VDISK_LOCK_ATTRIBUTE(assert_capability()) {}

 private:
  friend class MutexLock;
  std::mutex mutex_;
};

// Holds a Mutex until the end of its scope, unless it is unlocked before that.
class VDISK_LOCK_ATTRIBUTE(scoped_lockable) MutexLock {
 public:
  explicit MutexLock(Mutex& mutex) VDISK_LOCK_ATTRIBUTE(acquire_capability(mutex))
      : lock_(mutex.mutex_) {}
  // Takes over a mutex that try_lock() has locked.
  MutexLock(Mutex& mutex, std::adopt_lock_t adopt) VDISK_REQUIRES(mutex)
      : lock_(mutex.mutex_, adopt) {}
  MutexLock(const MutexLock&) = delete;
  ~MutexLock() VDISK_LOCK_ATTRIBUTE(release_capability()) = default;

  void lock() VDISK_LOCK_ATTRIBUTE(acquire_capability()) { lock_.lock(); }
  void unlock() VDISK_LOCK_ATTRIBUTE(release_capability()) { lock_.unlock(); }

 private:
  friend class CondVar;
  std::unique_lock<std::mutex> lock_;
};

// A condition variable. To wait for a limited time, use Clock::wait_for or Clock::wait_until.
class CondVar {
 public:
  void notify_one() { variable_.notify_one(); }
  void notify_all() { variable_.notify_all(); }

  void wait(MutexLock& lock) { variable_.wait(lock.lock_); }
  // `is_ready` runs under the lock, so it may be a lambda that VDISK_REQUIRES the mutex.
  template <typename Predicate>
  void wait(MutexLock& lock, const Predicate& is_ready) VDISK_UNCHECKED_LOCKING {
    while (!is_ready()) wait(lock);
  }

 private:
  friend class SystemClock;
  bool wait_until(MutexLock& lock, std::chrono::steady_clock::time_point deadline) {
    return variable_.wait_until(lock.lock_, deadline) == std::cv_status::no_timeout;
  }

  std::condition_variable variable_;
};

// A mutex that many readers can hold at once.
class VDISK_LOCK_ATTRIBUTE(capability("mutex")) SharedMutex {
 public:
  bool try_lock_shared() VDISK_LOCK_ATTRIBUTE(try_acquire_shared_capability(true)) {
    return mutex_.try_lock_shared();
  }

 private:
  friend class ReaderLock;
  friend class WriterLock;
  std::shared_mutex mutex_;
};

class VDISK_LOCK_ATTRIBUTE(scoped_lockable) ReaderLock {
 public:
  explicit ReaderLock(SharedMutex& mutex) VDISK_LOCK_ATTRIBUTE(acquire_shared_capability(mutex))
      : lock_(mutex.mutex_) {}
  // Takes over a mutex that try_lock_shared() has locked.
  ReaderLock(SharedMutex& mutex, std::adopt_lock_t adopt) VDISK_REQUIRES_SHARED(mutex)
      : lock_(mutex.mutex_, adopt) {}
  ReaderLock(const ReaderLock&) = delete;
  ~ReaderLock() VDISK_LOCK_ATTRIBUTE(release_capability()) = default;

  void unlock() VDISK_LOCK_ATTRIBUTE(release_capability()) { lock_.unlock(); }

 private:
  std::shared_lock<std::shared_mutex> lock_;
};

class VDISK_LOCK_ATTRIBUTE(scoped_lockable) WriterLock {
 public:
  explicit WriterLock(SharedMutex& mutex) VDISK_LOCK_ATTRIBUTE(acquire_capability(mutex))
      : lock_(mutex.mutex_) {}
  WriterLock(const WriterLock&) = delete;
  ~WriterLock() VDISK_LOCK_ATTRIBUTE(release_capability()) = default;

  void unlock() VDISK_LOCK_ATTRIBUTE(release_capability()) { lock_.unlock(); }

 private:
  std::unique_lock<std::shared_mutex> lock_;
};

// A mutex whose waiters can give up. To wait for a limited time, use Clock::try_lock_for.
class VDISK_LOCK_ATTRIBUTE(capability("mutex")) TimedMutex {
 public:
  void lock() VDISK_LOCK_ATTRIBUTE(acquire_capability()) { mutex_.lock(); }
  bool try_lock() VDISK_LOCK_ATTRIBUTE(try_acquire_capability(true)) { return mutex_.try_lock(); }
  void unlock() VDISK_LOCK_ATTRIBUTE(release_capability()) { mutex_.unlock(); }
  void assume_held() const VDISK_LOCK_ATTRIBUTE(assert_capability()) {}

 private:
  friend class SystemClock;
  friend class TimedLock;
  std::timed_mutex mutex_;
};

class VDISK_LOCK_ATTRIBUTE(scoped_lockable) TimedLock {
 public:
  // A TimedMutex that has been locked, on its way to the TimedLock that will hold it. Unlike that
  // lock it can be returned in a Result, which clang's analysis cannot see into.
  class Taken {
   public:
    // `mutex` has been locked by this thread.
    explicit Taken(TimedMutex& mutex) : lock_(mutex.mutex_, std::adopt_lock) {}

   private:
    friend class TimedLock;
    std::unique_lock<std::timed_mutex> lock_;
  };

  explicit TimedLock(TimedMutex& mutex) VDISK_LOCK_ATTRIBUTE(acquire_capability(mutex))
      : lock_(mutex.mutex_) {}
  TimedLock(TimedMutex& mutex, Taken taken) VDISK_LOCK_ATTRIBUTE(acquire_capability(mutex))
      : lock_(std::move(taken.lock_)) {
    if (lock_.mutex() != &mutex.mutex_) std::terminate();
  }
  TimedLock(const TimedLock&) = delete;
  ~TimedLock() VDISK_LOCK_ATTRIBUTE(release_capability()) = default;

  void unlock() VDISK_LOCK_ATTRIBUTE(release_capability()) { lock_.unlock(); }

 private:
  std::unique_lock<std::timed_mutex> lock_;
};

}  // namespace vdisk::inline base
