#include "blockdev/io/local_group.h"

#include "blockdev/io/local_group_store.h"

namespace vdisk::blockdev {

using extentstore::DriveCondition;
using extentstore::DriveMonitor;

bool LocalGroup::is_on_hung_drive() { return drive_.state().condition == DriveCondition::kHung; }

SpacePriority LocalGroup::effective(SpacePriority priority) const {
  return priority == SpacePriority::kTrim && has_only_trims_ ? SpacePriority::kOnlyTrims : priority;
}

Status LocalGroup::check_free_space(uint64_t bytes, SpacePriority priority) {
  return groups_.local_space().check(drive_.id(), bytes, effective(priority));
}

Status LocalGroup::reserve(uint64_t bytes, SpacePriority priority) {
  for_next_append_.add(
      VDISK_TRY(groups_.local_space().reserve(drive_, bytes, effective(priority))));
  if (priority != SpacePriority::kTrim) has_only_trims_ = false;
  return {};
}

Result<RecordNo> LocalGroup::append(std::span<const extentstore::NewRecord> records,
                                    extentstore::Caching caching) {
  Reservation reserved = std::move(for_next_append_);
  auto first = drive_.monitor()->is_bounded() ? append_bounded(records, caching)
                                              : writer_->append(records, caching);
  if (drive_.last_space().ignores_unsynced) {
    const MutexLock lock(unsynced_mutex_);
    unsynced_.add(std::move(reserved));
  }
  if (first) return first;
  // The drive now counts as failing, so the next group goes to one that does not.
  needs_new_group_ = is_moved_ || (!is_shortage(first.error()) && groups_.has_other_drive(drive_));
  if (needs_new_group_) first.error().code = Code::kUnavailable;
  return first;
}

// The writer's own lock may be held by a call that hangs, so the whole append runs on one of the
// drive's threads. That call may outlive this one, so it gets a copy of the records.
Result<RecordNo> LocalGroup::append_bounded(std::span<const extentstore::NewRecord> records,
                                            extentstore::Caching caching) {
  const auto payloads = std::make_shared<std::string>();
  payloads->reserve(records.size() * kBlockSize);
  std::vector<extentstore::NewRecord> copies(records.begin(), records.end());
  for (extentstore::NewRecord& copy : copies) {
    payloads->append(copy.payload, kBlockSize);
    copy.payload = &(*payloads)[payloads->size() - kBlockSize];
  }
  return drive_.monitor()->run(DriveMonitor::Length::kLong,
                               [writer = writer_, payloads, copies = std::move(copies), caching] {
                                 return writer->append(copies, caching);
                               });
}

LocalGroup::Reservation LocalGroup::take_unsynced() {
  const MutexLock lock(unsynced_mutex_);
  return std::move(unsynced_);
}

// A guest's flush ends here on one machine: GroupWriter::sync makes the fdatasync.
Status LocalGroup::sync() {
  if (is_moved_ || writer_->durable_end() == writer_->end()) return {};
  const Reservation ended_by_sync = take_unsynced();
  Status synced = drive_.monitor()->run(DriveMonitor::Length::kLong,
                                        [writer = writer_] { return writer->sync(); });
  return synced ? synced : move_after(std::move(synced));
}

Status LocalGroup::seal() {
  if (is_moved_) return {};
  const Reservation ended_by_sync = take_unsynced();
  // A group that is durable already can be sealed without its drive. That is how a disk moves on
  // from a drive that is hung.
  const bool is_hung = is_on_hung_drive();
  if (is_hung) writer_->close();
  const auto length = is_hung && writer_->durable_end() == writer_->end()
                          ? writer_->end()
                          : drive_.monitor()->run(DriveMonitor::Length::kLong,
                                                  [writer = writer_] { return writer->finish(); });
  if (!length) return move_after(Failure(length.error()));
  // If the drive's folder was deleted, this descriptor is all that is left of the group.
  if (drive_.monitor()->condition() == DriveCondition::kMissing && move()) return {};
  return groups_.map().seal(id(), length->value);
}

Status LocalGroup::health() {
  Status synced = is_moved_ ? Status() : writer_->sync_health();
  return !synced && is_shortage(synced.error()) ? Status() : synced;
}

// After a failed sync, tries to save the group on another drive. It returns `failure` if it cannot.
Status LocalGroup::move_after(Status failure) {
  // The only drive stays in use for the other disks, until a probe of it fails.
  if (groups_.local_space().drives().all().size() == 1) drive_.monitor()->note_success();
  return !failure.is(Code::kUnavailable) && move() ? Status() : std::move(failure);
}

Status LocalGroup::move() {
  const MutexLock lock(moving_);
  if (is_moved_) return {};
  if (!groups_.has_other_drive(drive_)) return fail(Code::kIo, "there is no other drive");
  writer_->close();
  VDISK_TRY(groups_.move_and_seal(writer_->file(), drive_, writer_->durable_end(), writer_->end()));
  is_moved_ = true;
  groups_.failed_syncs().withdraw(id());
  return {};
}

}  // namespace vdisk::blockdev
