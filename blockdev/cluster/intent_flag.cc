#include "blockdev/cluster/intent_flag.h"

namespace vdisk::blockdev {

Status IntentFlag::load_locked() {
  if (is_loaded_) return {};
  was_left_set_ = may_be_set_ = VDISK_TRY(vdiskmap::has_intent(store_, node_));
  is_loaded_ = true;
  return {};
}

Result<SharingIntent> IntentFlag::declare() {
  const MutexLock lock(mutex_);
  VDISK_TRY(load_locked());
  if (!is_set_) {
    may_be_set_ = true;
    VDISK_TRY(vdiskmap::set_intent(store_, node_, true, peers_.epoch()));
    is_set_ = true;
  }
  ++intents_;
  return SharingIntent([this] {
    const MutexLock leaving(mutex_);
    --intents_;
    clear_if_idle_locked();
  });
}

void IntentFlag::clear_if_idle_locked() {
  if (!may_be_set_ || intents_ > 0 || store_.has_changes_in_doubt() ||
      (was_left_set_ && store_.is_recently_opened()))
    return;
  is_set_ = false;
  may_be_set_ = !vdiskmap::set_intent(store_, node_, false, peers_.epoch());
}

void IntentFlag::clear_if_idle() {
  const MutexLock lock(mutex_);
  if (load_locked()) clear_if_idle_locked();
}

Status IntentFlag::check_earlier_runs() {
  const MutexLock lock(mutex_);
  VDISK_TRY(load_locked());
  if (!was_left_set_ || !store_.is_recently_opened()) return {};
  return fail(Code::kBusy, "it has just restarted in the middle of a command");
}

}  // namespace vdisk::blockdev
