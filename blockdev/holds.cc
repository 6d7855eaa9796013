#include "blockdev/holds.h"

#include <chrono>
#include <thread>

namespace vdisk::blockdev {

// A step is counted under the phase in which it began. Checking the phase again after counting
// keeps it from joining one that a waiter has already found empty.
Holds::Step::Step(Holds& holds) {
  while (true) {
    const unsigned phase = holds.phase_;
    count_ = &holds.steps_[phase % 2];
    ++*count_;
    if (holds.phase_ == phase) return;
    --*count_;
  }
}

Holds::Step::~Step() { --*count_; }

// Polls, so that ending a step costs a read nothing more.
void Holds::wait_for_steps() {
  const std::lock_guard lock(waiting_);
  const std::atomic<uint64_t>& earlier = steps_[phase_++ % 2];
  if (earlier > 0) ++waits_;
  while (earlier > 0) std::this_thread::sleep_for(std::chrono::microseconds(200));
}

Holds::Pin::Pin(Holds& holds, Held held) : holds_(holds) {
  const std::lock_guard lock(holds_.mutex_);
  held_ = holds_.pinned_.insert(holds_.pinned_.end(), std::move(held));
}

Holds::Pin::~Pin() {
  const std::lock_guard lock(holds_.mutex_);
  for (Watch* watch : holds_.watches_) watch->released_.push_back(*held_);
  holds_.pinned_.erase(held_);
}

Holds::Watch::Watch(Holds& holds) : holds_(holds) {
  const std::lock_guard lock(holds_.mutex_);
  holds_.watches_.push_back(this);
  holds_.watched_ = true;
}

Holds::Watch::~Watch() {
  const std::lock_guard lock(holds_.mutex_);
  holds_.watches_.remove(this);
  holds_.watched_ = !holds_.watches_.empty();
}

std::vector<Held> Holds::Watch::take_pinned() {
  const std::lock_guard lock(holds_.mutex_);
  std::vector<Held> all = std::exchange(released_, {});
  all.insert(all.end(), holds_.pinned_.begin(), holds_.pinned_.end());
  return all;
}

}  // namespace vdisk::blockdev
