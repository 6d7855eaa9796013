#include "blockdev/cluster/gate.h"

namespace vdisk::blockdev {

Status Gate::learn() {
  if (is_known_) return {};
  was_left_open_ = may_be_open_ = VDISK_TRY(vdiskmap::is_gate_open(store_, node_));
  is_known_ = true;
  return {};
}

Result<Others::Scope> Gate::enter() {
  const std::lock_guard lock(mutex_);
  VDISK_TRY(learn());
  if (!is_open_) {
    may_be_open_ = true;
    VDISK_TRY(vdiskmap::set_gate(store_, node_, true, peers_.epoch()));
    is_open_ = true;
  }
  ++within_;
  return Others::Scope(this, [](Gate* gate) {
    const std::lock_guard leaving(gate->mutex_);
    --gate->within_;
    gate->close_if_quiet();
  });
}

void Gate::close_if_quiet() {
  if (!may_be_open_ || within_ > 0 || store_.has_doubts() || (was_left_open_ && store_.is_young()))
    return;
  is_open_ = false;
  may_be_open_ = !vdiskmap::set_gate(store_, node_, false, peers_.epoch());
}

void Gate::tend() {
  const std::lock_guard lock(mutex_);
  if (learn()) close_if_quiet();
}

Status Gate::check_earlier_runs() {
  const std::lock_guard lock(mutex_);
  VDISK_TRY(learn());
  if (!was_left_open_ || !store_.is_young()) return {};
  return fail(Code::kBusy, "it has just restarted in the middle of a command");
}

}  // namespace vdisk::blockdev
