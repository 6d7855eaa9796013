#pragma once

#include <atomic>
#include <memory>

#include "blockdev/io/group_store.h"

namespace vdisk::blockdev {

class LocalGroupStore;

// An open group on one machine. If its drive fails or goes, it is copied whole to another drive
// and sealed there, provided that every record that is not yet durable still reads back intact.
class LocalGroup final : public OpenGroup {
 public:
  LocalGroup(LocalGroupStore& groups, const extentstore::Drive& drive,
             std::shared_ptr<extentstore::GroupWriter> writer, SpacePriority priority)
      : groups_(groups),
        drive_(drive),
        writer_(std::move(writer)),
        has_only_trims_(priority == SpacePriority::kTrim) {}

  GroupId id() const override { return writer_->id(); }
  RecordNo end() override { return writer_->end(); }
  bool needs_new_group() override { return needs_new_group_; }
  bool is_misplaced() override { return is_moved_ || !drive_.monitor()->takes_writes(); }
  bool is_on_hung_drive() override;
  Status check_free_space(uint64_t bytes, SpacePriority priority) override;
  Status reserve(uint64_t bytes, SpacePriority priority) override;

  Result<RecordNo> append(std::span<const extentstore::NewRecord> records,
                          extentstore::Caching caching) override;
  Status sync() override;
  Status seal() override;
  Status health() override;
  Status probe_drive() override { return sync(); }

 private:
  using Reservation = extentstore::SpaceLedger::Reservation;

  SpacePriority effective(SpacePriority priority) const;
  Result<RecordNo> append_bounded(std::span<const extentstore::NewRecord> records,
                                  extentstore::Caching caching);
  Reservation take_unsynced();
  Status move_after(Status failure);
  Status move();

  LocalGroupStore& groups_;
  const extentstore::Drive& drive_;
  const std::shared_ptr<extentstore::GroupWriter> writer_;  // A call that hangs keeps it alive.

  // Only the one thread that appends uses these.
  bool has_only_trims_;
  bool needs_new_group_ = false;
  Reservation for_next_append_;

  Mutex unsynced_mutex_;
  // Space for the bytes that are appended and not yet synced, where the file system does not count
  // those as used.
  Reservation unsynced_ VDISK_GUARDED_BY(unsynced_mutex_);
  Mutex moving_;  // Lets one thread at a time copy the group to another drive.
  std::atomic<bool> is_moved_ = false;
};

}  // namespace vdisk::blockdev
