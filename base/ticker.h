// A background thread that does some work periodically.
#pragma once

#include <chrono>
#include <functional>
#include <thread>

#include "base/clock.h"
#include "base/mutex.h"

namespace vdisk::inline base {

// Calls `tick` on a thread of its own, with a pause before each call. The destructor cuts a pause
// short, but waits for a call that is running.
class Ticker {
 public:
  Ticker(std::chrono::milliseconds pause, std::function<void()> tick,
         const Clock& clock = Clock::system());
  Ticker(const Ticker&) = delete;
  ~Ticker();

 private:
  // Returns false if the ticker was stopped before the pause was over.
  bool wait_for_next_tick();

  const Clock& clock_;
  const std::chrono::milliseconds pause_;
  Mutex mutex_;
  CondVar stop_requested_;
  bool is_stopped_ VDISK_GUARDED_BY(mutex_) = false;
  std::thread thread_;
};

}  // namespace vdisk::inline base
