#include "blockdev/io/garbage_budget.h"

#include <algorithm>

namespace vdisk::blockdev {

void GarbageBudget::wait_for_grant() {
  constexpr std::chrono::milliseconds kLookEvery{10};
  // Later writes do not count against this one, so none waits for ever behind luckier ones.
  const uint64_t written = written_;
  if (written < slow_at_) return;
  count_request();  // A request while gc is due makes the schedule interrupt tidying for gc.
  MutexLock lock(mutex_);
  Waiter self;
  line_.emplace(written, &self);
  while (!self.is_admitted) {
    if (line_.begin()->second != &self) {
      self.woken.wait(lock);
      continue;
    }
    admit_locked(clock_.since_boot());
    if (!self.is_admitted) clock_.wait_until(granted_, lock, clock_.now() + kLookEvery);
  }
}

// This also wakes the first writer that it cannot admit, which then takes over the polling.
void GarbageBudget::admit_locked(std::chrono::microseconds now) {
  for (; !line_.empty(); line_.erase(line_.begin())) {
    const auto [written, waiter] = *line_.begin();
    waiter->woken.notify_one();
    if (weight_ > 0 && !throttle_.admits(written, now)) return;
    waiter->is_admitted = true;
  }
}

bool GarbageBudget::wait_for_free_space(uint64_t seen) {
  MutexLock lock(mutex_);
  const uint64_t wanted = look_wanted_at_ = changes();
  count_request();  // A request while gc is due makes the schedule interrupt tidying for gc.
  while (weight_ > 0 && frees_ == seen && looked_at_ < wanted) granted_.wait(lock);
  return frees_ != seen;
}

void GarbageBudget::count_free() {
  const MutexLock lock(mutex_);
  ++frees_;
  granted_.notify_all();
}

void GarbageBudget::count_pass(uint64_t changes) {
  const MutexLock lock(mutex_);
  looked_at_ = changes;
  granted_.notify_all();
}

void GarbageBudget::grant(uint64_t due_at, uint64_t stop_at) {
  const MutexLock lock(mutex_);
  throttle_.move_end(written_, stop_at);
  announce_locked(due_at);
}

uint64_t GarbageBudget::stop_at() {
  const MutexLock lock(mutex_);
  return throttle_.end();
}

void GarbageBudget::grant_at_least(uint64_t until_due, uint64_t until_stop) {
  const MutexLock lock(mutex_);
  const uint64_t now = charged();
  due_when_written_ = std::max<uint64_t>(due_when_written_, written_ + until_due);
  throttle_.renew(now, std::max(throttle_.end(), now + until_stop));
  announce_locked(std::max<uint64_t>(due_at_, now + until_due));
}

void GarbageBudget::announce_locked(uint64_t due_at) {
  due_at_ = std::min(due_at, throttle_.reserve_start());
  slow_at_ = throttle_.reserve_start();
  granted_.notify_all();
}

void GarbageBudget::weigh(int weight) {
  const MutexLock lock(mutex_);
  weight_ += weight;
  granted_.notify_all();
}

}  // namespace vdisk::blockdev
