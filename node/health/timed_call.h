// Makes a call that may hang, such as on a dead drive, in such a way that its callers do not hang.
#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <optional>
#include <system_error>
#include <thread>

#include "base/clock.h"
#include "base/result.h"

namespace vdisk::node {

// Runs the call on one thread of its own, so a hang costs one thread however many ask. Callers that
// come together share a run. Thread-safe. Destroying it waits for the run that is under way.
template <typename T>
class TimedCall {
 public:
  struct Ticket {
    uint64_t run = 0;
    Clock::Time asked;
  };

  explicit TimedCall(std::function<T()> call, const Clock& clock = Clock::system())
      : call_(std::move(call)), clock_(clock) {}
  TimedCall(const TimedCall&) = delete;
  ~TimedCall() {
    MutexLock lock(mutex_);
    is_stopping_ = true;
    changed_.notify_all();
    const std::jthread ending = std::move(thread_);
    lock.unlock();
  }

  // Starts the thread now, and returns whether it has one. A request would start it too, but may
  // come when the process has run out of threads.
  bool start_thread() {
    const MutexLock lock(mutex_);
    try {
      if (!thread_.joinable()) thread_ = std::jthread([this] { work(); });
      return true;
    } catch (const std::system_error&) {
      return false;
    }
  }

  // Asks for a run that starts after this instant.
  Ticket request() {
    start_thread();
    const MutexLock lock(mutex_);
    wanted_ = started_ + 1;
    changed_.notify_all();
    return {wanted_, clock_.now()};
  }

  // Returns the result of the ticket's run. It fails with kUnavailable once `patience` has passed
  // since the request, or since the start of an earlier run that has still not ended. It fails with
  // kExhausted if no thread could be started.
  Result<std::shared_ptr<const T>> await(Ticket ticket, std::chrono::seconds patience) {
    MutexLock lock(mutex_);
    if (!thread_.joinable()) return fail(Code::kExhausted, "no thread can be started");
    while (ended_ < ticket.run) {
      const Clock::Time since =
          started_ > ended_ ? std::min(started_at_, ticket.asked) : ticket.asked;
      const auto waited = clock_.now() - since;
      if (waited >= patience) {
        return fail(Code::kUnavailable, "no answer for {} s",
                    std::chrono::duration_cast<std::chrono::seconds>(waited).count());
      }
      clock_.wait_until(changed_, lock, since + patience);
    }
    return last_;
  }

  // The result of the latest run that has ended, or null.
  std::shared_ptr<const T> last() {
    const MutexLock lock(mutex_);
    return last_;
  }

 private:
  void work() {
    MutexLock lock(mutex_);
    while (true) {
      while (!is_stopping_ && wanted_ <= started_) changed_.wait(lock);
      if (is_stopping_) return;
      ++started_;
      started_at_ = clock_.now();
      lock.unlock();
      auto answer = std::make_shared<const T>(call_());
      lock.lock();
      last_ = std::move(answer);
      ++ended_;
      changed_.notify_all();
    }
  }

  const std::function<T()> call_;
  const Clock& clock_;
  Mutex mutex_;
  CondVar changed_;
  bool is_stopping_ VDISK_GUARDED_BY(mutex_) = false;
  // How many runs have been asked for, have started and have ended.
  uint64_t wanted_ VDISK_GUARDED_BY(mutex_) = 0;
  uint64_t started_ VDISK_GUARDED_BY(mutex_) = 0;
  uint64_t ended_ VDISK_GUARDED_BY(mutex_) = 0;
  Clock::Time started_at_ VDISK_GUARDED_BY(mutex_);
  std::shared_ptr<const T> last_ VDISK_GUARDED_BY(mutex_);
  std::jthread thread_ VDISK_GUARDED_BY(mutex_);
};

}  // namespace vdisk::node
