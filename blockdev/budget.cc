#include "blockdev/budget.h"

#include <algorithm>

namespace vdisk::blockdev {

void Budget::wait_for_grant() {
  if (written_ < stop_at_) return;
  count_request();  // Now that gc is due, so that tidying gives way to it.
  std::unique_lock lock(mutex_);
  granted_.wait(lock, [&] { return weight_ <= 0 || written_ < stop_at_; });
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
  due_at_ = std::min(due_at, stop_at);
  stop_at_ = stop_at;
  granted_.notify_all();
}

void Budget::grant_at_least(uint64_t until_due, uint64_t until_stop) {
  const uint64_t now = written_;
  grant(std::max<uint64_t>(due_at_, now + until_due),
        std::max<uint64_t>(stop_at_, now + until_stop));
}

void Budget::weigh(int weight) {
  const std::lock_guard lock(mutex_);
  weight_ += weight;
  granted_.notify_all();
}

}  // namespace vdisk::blockdev
