#include "blockdev/io/read_guard.h"

#include <utility>

namespace vdisk::blockdev {

// A guard is counted under the phase in which it began. It checks the phase again after counting
// itself, so that it cannot join a side which a waiter has already found empty.
ReadGuard::ReadGuard(GuardRegistry& registry) : registry_(registry) {
  while (true) {
    const unsigned phase = registry.phase_;
    side_ = phase % 2;
    count_ = &registry.guards_[side_];
    ++*count_;
    if (registry.phase_ == phase) return;
    --*count_;
  }
}

ReadGuard::~ReadGuard() { --*count_; }

void ReadGuard::begin_drive_read() {
  ++registry_.drive_reads_[side_];
  --*std::exchange(count_, &registry_.drive_reads_[side_]);
}

// The waiter polls, so that a read pays only one atomic decrement for ending its guard.
void GuardRegistry::wait_for_guards() {
  constexpr std::chrono::microseconds kPause{200};
  const MutexLock lock(waiter_mutex_);
  const unsigned side = phase_++ % 2;
  const std::atomic<uint64_t>& earlier = guards_[side];
  const std::atomic<uint64_t>& reads = drive_reads_[side];
  if (earlier > 0 || reads > 0) ++waits_;
  while (earlier > 0) clock_.sleep(kPause);

  const Clock::Time deadline = clock_.now() + kReadPatience;
  while (reads > stuck_reads_[side] && clock_.now() < deadline) clock_.sleep(kPause);
  stuck_reads_[side] = reads;
  if (stuck_reads_[side] > 0) give_up_reads();
}

RootPin::RootPin(const ReadGuard& guard, PinnedContent content)
    : RootPin(guard.registry_, std::move(content)) {}

RootPin::RootPin(const RootPin& other) : RootPin(other.registry_, *other.content_) {}

RootPin::RootPin(GuardRegistry& registry, PinnedContent content) : registry_(registry) {
  const MutexLock lock(registry_.pin_mutex_);
  content_ = registry_.pinned_.insert(registry_.pinned_.end(), std::move(content));
}

RootPin::~RootPin() {
  const MutexLock lock(registry_.pin_mutex_);
  for (std::vector<PinnedContent>& released : registry_.released_) released.push_back(*content_);
  registry_.pinned_.erase(content_);
}

PinWatch::PinWatch(GuardRegistry& registry) : registry_(registry) {
  const MutexLock lock(registry_.pin_mutex_);
  released_ = registry_.released_.emplace(registry_.released_.end());
  registry_.is_watched_ = true;
}

PinWatch::~PinWatch() {
  const MutexLock lock(registry_.pin_mutex_);
  registry_.released_.erase(released_);
  registry_.is_watched_ = !registry_.released_.empty();
}

std::vector<PinnedContent> PinWatch::take_pinned() {
  const MutexLock lock(registry_.pin_mutex_);
  std::vector<PinnedContent> all = std::exchange(*released_, {});
  all.insert(all.end(), registry_.pinned_.begin(), registry_.pinned_.end());
  return all;
}

}  // namespace vdisk::blockdev
