#include "blockdev/io/ownership.h"

namespace vdisk::blockdev {
namespace {

Held held_by(const vdiskmap::DiskContent& content) {
  Held held{content.root, {}};
  for (const vdiskmap::JournalGroup& part : content.journal) held.journal.push_back(part.group);
  return held;
}

}  // namespace

Ownership::Ownership(const Context& context, const vdiskmap::DiskRecord& taken)
    : catalog_(context.maps.disks),
      holds_(context.holds),
      clock_(context.clock),
      is_shared_(context.others.exist()),
      disk_(taken.id),
      epoch_(taken.epoch),
      content_(taken.content) {
  pins_.emplace_back(holds_, held_by(content_));
}

vdiskmap::DiskContent Ownership::content() {
  const std::lock_guard lock(mutex_);
  return content_;
}

Status Ownership::commit(const std::function<void(vdiskmap::DiskContent&)>& change) {
  const std::lock_guard lock(mutex_);
  vdiskmap::DiskContent changed = content_;
  change(changed);
  // A store that refuses changes has not stored this one.
  VDISK_TRY(catalog_.health());
  pins_.emplace_back(holds_, held_by(changed));
  Status committed = catalog_.commit(disk_, epoch_, changed);
  in_doubt_ = !committed;
  if (committed.is(Code::kFenced)) is_fenced_ = true;
  if (!committed) return committed;
  content_ = std::move(changed);
  pins_.erase(pins_.begin(), std::prev(pins_.end()));
  return {};
}

Status Ownership::settle() {
  return in_doubt_ ? commit([](const vdiskmap::DiskContent&) {}) : Status();
}

Status Ownership::health() const {
  if (!is_fenced_) return {};
  return fail(Code::kFenced, "the disk was deleted, rolled back or taken over; attach it again");
}

Status Ownership::check() {
  const auto asked = clock_.since_boot();
  const auto record = catalog_.get(disk_);
  if (!record && !record.is(Code::kNotFound)) return Failure(record.error());
  if (!record || record->epoch != epoch_) is_fenced_ = true;
  lease_until_ = is_fenced_ ? std::chrono::microseconds() : asked + kLease;
  return health();
}

// One request renews the lease early, while the others carry on.
Status Ownership::confirm() {
  if (!is_shared_) return {};
  VDISK_TRY(health());
  const auto arrived = clock_.since_boot();
  if (arrived + kLease / 2 < lease_until_.load()) return {};
  std::unique_lock lock(checking_, std::try_to_lock);
  if (!lock) {
    if (arrived < lease_until_.load()) return {};
    // Whoever was at it has the same answer for this one, or it would wait as long again.
    lock.lock();
    VDISK_TRY(health());
    if (arrived < lease_until_.load()) return {};
    if (clock_.since_boot() > arrived + kLease)
      return fail(Code::kUnavailable, "the cluster's metadata is unavailable; see 'vdisk status'");
  }
  return check();
}

}  // namespace vdisk::blockdev
