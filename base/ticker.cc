#include "base/ticker.h"

#include <utility>

namespace vdisk::inline base {

Ticker::Ticker(std::chrono::milliseconds pause, std::function<void()> tick, const Clock& clock)
    : clock_(clock), pause_(pause), thread_([this, tick = std::move(tick)] {
        while (wait_for_next_tick()) tick();
      }) {}

Ticker::~Ticker() {
  {
    const MutexLock lock(mutex_);
    is_stopped_ = true;
  }
  stop_requested_.notify_one();
  thread_.join();
}

bool Ticker::wait_for_next_tick() {
  MutexLock lock(mutex_);
  return !clock_.wait_for(stop_requested_, lock, pause_,
                          [this]() VDISK_REQUIRES(mutex_) { return is_stopped_; });
}

}  // namespace vdisk::inline base
