#include "blockdev/io/owned_record.h"

namespace vdisk::blockdev {
namespace {

PinnedContent to_pin(const vdiskmap::DiskContent& content) {
  PinnedContent pinned{content.root, {}};
  for (const vdiskmap::JournalGroup& part : content.journal) pinned.journal.push_back(part.group);
  return pinned;
}

}  // namespace

OwnedRecord::OwnedRecord(vdiskmap::DiskCatalog& catalog, const ReadGuard& guard,
                         const vdiskmap::DiskRecord& taken)
    : catalog_(catalog),
      disk_(taken.id),
      epoch_(taken.epoch),
      branch_(taken.branch()),
      content_(taken.content) {
  pins_.emplace_back(guard, to_pin(content_));
}

vdiskmap::DiskContent OwnedRecord::content() {
  const MutexLock lock(mutex_);
  return content_;
}

Status OwnedRecord::begin_checkpoint(vdiskmap::IdRange ids) {
  VDISK_TRY(catalog_.health());
  Status begun = catalog_.begin_checkpoint(disk_, epoch_, ids);
  if (begun.is(Code::kFenced)) is_fenced_ = true;
  return begun;
}

Status OwnedRecord::commit(const ReadGuard& guard,
                           const std::function<void(vdiskmap::DiskContent&)>& change,
                           const vdiskmap::PreparedCheckpoint& prepared) {
  const MutexLock lock(mutex_);
  vdiskmap::DiskContent changed = content_;
  change(changed);
  // A metastore that refuses all changes is not asked, so the record does not come into doubt.
  VDISK_TRY(catalog_.health());
  pins_.emplace_back(guard, to_pin(changed));
  return store_locked(std::move(changed), prepared);
}

Status OwnedRecord::resolve_doubt() {
  if (!is_in_doubt_) return {};
  const MutexLock lock(mutex_);
  VDISK_TRY(catalog_.health());
  pins_.push_back(pins_.front());
  return store_locked(content_, {});
}

Status OwnedRecord::store_locked(vdiskmap::DiskContent content,
                                 const vdiskmap::PreparedCheckpoint& prepared) {
  Status committed = catalog_.commit(disk_, epoch_, content, prepared);
  is_in_doubt_ = !committed;
  if (committed.is(Code::kFenced)) is_fenced_ = true;
  if (!committed) return committed;
  content_ = std::move(content);
  pins_.erase(pins_.begin(), std::prev(pins_.end()));
  return {};
}

Status OwnedRecord::check_epoch() {
  const auto record = catalog_.get(disk_);
  if (!record && !record.is(Code::kNotFound)) return Failure(record.error());
  if (!record || record->epoch != epoch_) is_fenced_ = true;
  return health();
}

Status OwnedRecord::health() const {
  if (!is_fenced_) return {};
  return fail(Code::kFenced, "the disk was deleted, rolled back or taken over; attach it again");
}

}  // namespace vdisk::blockdev
