#include "blockdev/io/garbage_budget.h"

#include <algorithm>

namespace vdisk::blockdev {

void Budget::wait_for_grant(const Clock& clock) {
  constexpr std::chrono::milliseconds kLookEvery{10};
  // Later writes do not count against this one, so none waits for ever behind luckier ones.
  const uint64_t written = written_;
  if (written < slow_at_) return;
  count_request();  // Now that gc is due, so that tidying gives way to it.
  std::unique_lock lock(mutex_);
  Waiter self;
  line_.emplace(written, &self);
  while (!self.is_admitted) {
    if (line_.begin()->second != &self) {
      self.woken.wait(lock);
      continue;
    }
    admit_locked(clock.since_boot());
    if (!self.is_admitted) granted_.wait_for(lock, kLookEvery);
  }
}

// Also wakes the first of those who are left, to take over the watch.
void Budget::admit_locked(std::chrono::microseconds now) {
  for (; !line_.empty(); line_.erase(line_.begin())) {
    const auto [written, waiter] = *line_.begin();
    waiter->woken.notify_one();
    if (weight_ > 0 && !allowance_.admits(written, now)) return;
    waiter->is_admitted = true;
  }
}

bool Budget::wait_for_room(uint64_t seen) {
  std::unique_lock lock(mutex_);
  const uint64_t wanted = look_wanted_at_ = changes();
  count_request();  // Now that gc is due, so that tidying gives way to it.
  granted_.wait(lock, [&] { return weight_ <= 0 || frees_ != seen || looked_at_ >= wanted; });
  return frees_ != seen;
}

void Budget::count_free() {
  const std::lock_guard lock(mutex_);
  ++frees_;
  granted_.notify_all();
}

void Budget::count_pass(uint64_t changes) {
  const std::lock_guard lock(mutex_);
  looked_at_ = changes;
  granted_.notify_all();
}

void Budget::grant(uint64_t due_at, uint64_t stop_at) {
  const std::lock_guard lock(mutex_);
  allowance_.move_end(written_, stop_at);
  announce_locked(due_at);
}

void Budget::grant_at_least(uint64_t until_due, uint64_t until_stop) {
  const std::lock_guard lock(mutex_);
  const uint64_t now = written_;
  allowance_.renew(now, std::max(allowance_.end(), now + until_stop));
  announce_locked(std::max<uint64_t>(due_at_, now + until_due));
}

void Budget::announce_locked(uint64_t due_at) {
  due_at_ = std::min(due_at, allowance_.reserve_start());
  slow_at_ = allowance_.reserve_start();
  granted_.notify_all();
}

void Budget::weigh(int weight) {
  const std::lock_guard lock(mutex_);
  weight_ += weight;
  granted_.notify_all();
}

}  // namespace vdisk::blockdev
