#include "blockdev/cluster/shared_failed_syncs.h"

namespace vdisk::blockdev {
namespace {

FailedSyncs::Outcome outcome_of(const vdiskmap::FailedSyncRecord& record) {
  return record.is_lost ? FailedSyncs::Outcome::kLost : FailedSyncs::Outcome::kUnknown;
}

}  // namespace

void SharedFailedSyncs::note(vdiskmap::DiskId disk, GroupId group, RecordNo end) {
  files_->note(disk, group, end);
}

// An owner assesses its disk before any checkpoint lets gc remove the group. So if the group is
// gone, the note is an old one that its node could not publish while other nodes went on with the
// disk. Such a note is dropped.
Status SharedFailedSyncs::resolve(Entry& entry) {
  if (!entry || entry->is_lost) return {};
  const auto group = groups_.get(entry->group);
  if (!group && !group.is(Code::kNotFound)) return Failure(group.error());
  if (group && !group->sealed_at) return {};
  entry->is_lost = group && group->sealed_at < entry->end.value;
  if (!entry->is_lost) entry.reset();
  return {};
}

Status SharedFailedSyncs::publish(const FailedSyncFiles::Note& note) {
  VDISK_TRY(map_.update(note.disk, [&](Entry& entry) -> Status {
    Entry noted = vdiskmap::FailedSyncRecord{note.group, note.end, note.outcome == Outcome::kLost};
    VDISK_TRY(resolve(entry));
    VDISK_TRY(resolve(noted));
    if (noted && !(entry && entry->is_lost)) entry = noted;
    return {};
  }));
  files_->withdraw(note.group);
  return {};
}

void SharedFailedSyncs::write_delayed() {
  files_->write_delayed();
  for (const FailedSyncFiles::Note& note : files_->notes()) {
    if (!publish(note)) return;
  }
}

Result<FailedSyncs::Outcome> SharedFailedSyncs::assess(vdiskmap::DiskId disk) {
  for (const FailedSyncFiles::Note& note : files_->notes()) {
    if (note.disk == disk) VDISK_TRY(publish(note));
  }
  const Entry entry = VDISK_TRY(map_.update(disk, [&](Entry& found) { return resolve(found); }));
  return entry ? outcome_of(*entry) : Outcome::kNone;
}

void SharedFailedSyncs::forget_reported(vdiskmap::DiskId disk) {
  if (!is_stopping_) forget(disk);
}

// If the update fails, the only harm is that a client gets one more error.
void SharedFailedSyncs::forget(vdiskmap::DiskId disk) {
  files_->forget(disk);
  best_effort(map_.update(disk, [](Entry& entry) {
    entry.reset();
    return Status();
  }));
}

std::map<vdiskmap::DiskId, FailedSyncs::Outcome> SharedFailedSyncs::list() {
  std::map<vdiskmap::DiskId, Outcome> disks = files_->list();
  const auto published = map_.list();  // Status reports a metastore that cannot be read.
  if (!published) return disks;
  for (const auto& [disk, record] : *published) disks[disk] = outcome_of(record);
  return disks;
}

}  // namespace vdisk::blockdev
