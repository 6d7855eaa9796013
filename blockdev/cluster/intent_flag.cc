#include "blockdev/cluster/intent_flag.h"

namespace vdisk::blockdev {

Status IntentFlag::learn() {
  if (is_known_) return {};
  was_left_open_ = may_be_open_ = VDISK_TRY(vdiskmap::has_intent(store_, node_));
  is_known_ = true;
  return {};
}

Result<SharingIntent> IntentFlag::enter() {
  const std::lock_guard lock(mutex_);
  VDISK_TRY(learn());
  if (!is_open_) {
    may_be_open_ = true;
    VDISK_TRY(vdiskmap::set_intent(store_, node_, true, peers_.epoch()));
    is_open_ = true;
  }
  ++within_;
  return SharingIntent([this] {
    const std::lock_guard leaving(mutex_);
    --within_;
    close_if_quiet();
  });
}

void IntentFlag::close_if_quiet() {
  if (!may_be_open_ || within_ > 0 || store_.has_doubts() || (was_left_open_ && store_.is_young()))
    return;
  is_open_ = false;
  may_be_open_ = !vdiskmap::set_intent(store_, node_, false, peers_.epoch());
}

void IntentFlag::tend() {
  const std::lock_guard lock(mutex_);
  if (learn()) close_if_quiet();
}

Status IntentFlag::check_earlier_runs() {
  const std::lock_guard lock(mutex_);
  VDISK_TRY(learn());
  if (!was_left_open_ || !store_.is_young()) return {};
  return fail(Code::kBusy, "it has just restarted in the middle of a command");
}

}  // namespace vdisk::blockdev
