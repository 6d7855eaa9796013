// A call that may hang, such as on a dead drive, made so that its callers do not.
#pragma once

#include <chrono>
#include <condition_variable>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <system_error>
#include <thread>

#include "base/result.h"

namespace vdisk::node {

// Runs the call on one thread of its own, so a hang costs one thread however many ask. Callers that
// come together share a run. Thread-safe. Destroying it waits for the run that is under way.
template <typename T>
class TimedCall {
 public:
  using Time = std::chrono::steady_clock::time_point;

  struct Ticket {
    uint64_t run = 0;
    Time asked;
  };

  explicit TimedCall(std::function<T()> call) : call_(std::move(call)) {}

  // Returns whether there is a thread. A request starts it too, but may come when none is left.
  bool start_thread() {
    const std::lock_guard lock(mutex_);
    try {
      if (!thread_.joinable())
        thread_ = std::jthread([this](const std::stop_token& stop) { work(stop); });
      return true;
    } catch (const std::system_error&) {
      return false;
    }
  }

  // Asks for a run that starts after this instant.
  Ticket request() {
    start_thread();
    const std::lock_guard lock(mutex_);
    wanted_ = started_ + 1;
    changed_.notify_all();
    return {wanted_, std::chrono::steady_clock::now()};
  }

  // kUnavailable once `patience` has passed since the request, or since the start of an earlier run
  // that has still not ended. kExhausted if no thread could be started.
  Result<std::shared_ptr<const T>> await(Ticket ticket, std::chrono::seconds patience) {
    std::unique_lock lock(mutex_);
    if (!thread_.joinable()) return fail(Code::kExhausted, "no thread can be started");
    while (ended_ < ticket.run) {
      const Time since = started_ > ended_ ? std::min(started_at_, ticket.asked) : ticket.asked;
      const auto waited = std::chrono::steady_clock::now() - since;
      if (waited >= patience) {
        return fail(Code::kUnavailable, "no answer for {} s",
                    std::chrono::duration_cast<std::chrono::seconds>(waited).count());
      }
      changed_.wait_until(lock, since + patience);
    }
    return last_;
  }

  // Null until a run has ended.
  std::shared_ptr<const T> last() {
    const std::lock_guard lock(mutex_);
    return last_;
  }

 private:
  void work(const std::stop_token& stop) {
    std::unique_lock lock(mutex_);
    while (changed_.wait(lock, stop, [&] { return wanted_ > started_; }) &&
           !stop.stop_requested()) {
      ++started_;
      started_at_ = std::chrono::steady_clock::now();
      lock.unlock();
      auto answer = std::make_shared<const T>(call_());
      lock.lock();
      last_ = std::move(answer);
      ++ended_;
      changed_.notify_all();
    }
  }

  const std::function<T()> call_;
  std::mutex mutex_;
  std::condition_variable_any changed_;
  uint64_t wanted_ = 0;  // These three count runs.
  uint64_t started_ = 0;
  uint64_t ended_ = 0;
  Time started_at_;
  std::shared_ptr<const T> last_;
  std::jthread thread_;
};

}  // namespace vdisk::node
