#include "blockdev/io/holds.h"

#include <chrono>
#include <thread>
#include <utility>

namespace vdisk::blockdev {

// A step is counted under the phase in which it began. Checking the phase again after counting
// keeps it from joining one that a waiter has already found empty.
Holds::Step::Step(Holds& holds) : holds_(holds) {
  while (true) {
    const unsigned phase = holds.phase_;
    side_ = phase % 2;
    count_ = &holds.steps_[side_];
    ++*count_;
    if (holds.phase_ == phase) return;
    --*count_;
  }
}

Holds::Step::~Step() { --*count_; }

void Holds::Step::begin_reading() {
  ++holds_.reads_[side_];
  --*std::exchange(count_, &holds_.reads_[side_]);
}

// Polls, so that ending a step costs a read nothing more.
void Holds::wait_for_steps() {
  constexpr std::chrono::microseconds kPause{200};
  const std::lock_guard lock(waiting_);
  const unsigned side = phase_++ % 2;
  const std::atomic<uint64_t>& earlier = steps_[side];
  const std::atomic<uint64_t>& reads = reads_[side];
  if (earlier > 0 || reads > 0) ++waits_;
  while (earlier > 0) std::this_thread::sleep_for(kPause);

  const auto deadline = std::chrono::steady_clock::now() + kReadPatience;
  while (reads > stuck_reads_[side] && std::chrono::steady_clock::now() < deadline)
    std::this_thread::sleep_for(kPause);
  stuck_reads_[side] = reads;
  if (stuck_reads_[side] > 0) give_up_reads();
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
