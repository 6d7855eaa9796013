// Helpers for tests that run work on background threads.
#pragma once

#include <atomic>
#include <functional>
#include <future>

#include "tests/support/process.h"

namespace vdisk::test {

// Repeats a step on a thread of its own until it is stopped or the step throws.
class Repeater {
 public:
  explicit Repeater(std::function<void(uint64_t round)> step)
      : thread_(std::async(std::launch::async, [this, step = std::move(step)] {
          for (; !stopped_; ++rounds_) step(rounds_);
        })) {}
  Repeater(const Repeater&) = delete;
  ~Repeater() { stopped_ = true; }

  uint64_t rounds() const { return rounds_; }

  // Waits until the step has run `count` more times. If the step has thrown, this rethrows the
  // exception, so a count of 0 is a way to check for a failure.
  void wait_for_more(uint64_t count) {
    const uint64_t goal = rounds_ + count;
    wait_until("a background step repeats", [&] {
      if (thread_.wait_for(std::chrono::seconds(0)) == std::future_status::ready) thread_.get();
      return rounds_ >= goal;
    });
  }
  // Waits for the current step to end, and rethrows any exception that a step threw.
  void stop() {
    stopped_ = true;
    thread_.get();
  }

 private:
  std::atomic<bool> stopped_ = false;
  std::atomic<uint64_t> rounds_ = 0;
  std::future<void> thread_;
};

// Throws `otherwise` unless `condition` holds. Use it on background threads, since Catch's
// assertions work only on the test's own thread.
inline void ensure(bool condition, const std::string& otherwise) {
  if (!condition) throw std::runtime_error(otherwise);
}

}  // namespace vdisk::test
