#include "blockdev/io/garbage_budget.h"

#include <algorithm>
#include <utility>

namespace vdisk::blockdev {

bool GarbageBudget::wait_for_free_space(uint64_t seen) {
  MutexLock lock(mutex_);
  const uint64_t wanted = look_wanted_at_ = changes();
  count_request();  // A request while gc is due makes the schedule interrupt tidying for gc.
  while (is_enforced() && frees_ == seen && looked_at_ < wanted) looked_.wait(lock);
  return frees_ != seen;
}

bool GarbageBudget::gc_is_due() const {
  return (charged_ >= due_at_ && progress() != progress_seen_) || written_ >= due_when_written_ ||
         looked_at_ < look_wanted_at_;
}

// The disks that hold less than half of an equal share are left alone. Together they hold less than
// half of what gc cannot see.
bool GarbageBudget::needs_checkpoint(uint64_t own, uint64_t disks) const {
  const uint64_t checkpointed = checkpointed_;  // Read first, so that it cannot pass the charges.
  const uint64_t charged = charged_;
  const uint64_t unseen = charged - checkpointed;
  const bool is_due = charged >= checkpoints_due_at_ && unseen > tolerated_;
  const bool is_short_of_space = written_ + unseen >= due_when_written_;
  return (is_due || is_short_of_space) && own > 0 && 2 * own * disks >= unseen;
}

void GarbageBudget::count_free(uint64_t garbage) {
  const MutexLock lock(mutex_);
  ++frees_;
  throttle_.extend(charged_, garbage / 4);
  looked_.notify_all();
}

void GarbageBudget::count_pass(uint64_t changes) {
  const MutexLock lock(mutex_);
  looked_at_ = changes;
  progress_seen_ = std::exchange(progress_after_pass_, progress());
  ++passes_;
  looked_.notify_all();
}

void GarbageBudget::grant(uint64_t due_at, uint64_t stop_at) {
  const MutexLock lock(mutex_);
  throttle_.move_end(charged_, stop_at);
  checkpoints_due_at_ = due_at_ = std::min(due_at, throttle_.ramp_start());
  tolerated_ = (throttle_.end() - due_at_) / 4;
}

void GarbageBudget::grant_at_least(uint64_t until_due, uint64_t until_stop) {
  const MutexLock lock(mutex_);
  const uint64_t now = charged_;
  throttle_.renew(now, std::max(throttle_.end(), now + until_stop));
  due_at_ = std::min(std::max<uint64_t>(due_at_, now + until_due), throttle_.ramp_start());
  due_when_written_ = std::max<uint64_t>(due_when_written_, written_ + until_due);
}

void GarbageBudget::weigh(int weight) {
  const MutexLock lock(mutex_);
  weight_ += weight;
  looked_.notify_all();
}

}  // namespace vdisk::blockdev
