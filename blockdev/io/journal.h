// A disk's journal: the chain of extent groups to which its changes are appended. The journal is
// also the data's lasting home, since a checkpoint only records where the blocks lie.
//
// Invariants:
// - A group is in the disk's catalog record before any record is appended to the group.
// - A group is synced and sealed before the next is opened. So only the last group can have a torn
//   tail, and a flush has only the last to sync.
// - A group whose append failed is sealed before anything more is acknowledged. That keeps recovery
//   from replaying what the failed append left behind.
// - A group whose sync failed cannot be sealed, so the failure lasts until the disk is reopened,
//   unless a whole copy of the group on another drive or node can be sealed in its place.
#pragma once

#include <atomic>
#include <memory>

#include "blockdev/io/garbage_budget.h"
#include "blockdev/io/group_store.h"
#include "blockdev/io/owned_record.h"

namespace vdisk::blockdev {

class Journal {
 public:
  struct Appended {
    GroupId group;
    RecordNo first;
    size_t count = 0;
  };

  // A place in the journal. A checkpoint covers all records before it.
  struct Cut {
    size_t groups = 0;                // How many groups the disk's record listed.
    std::shared_ptr<OpenGroup> open;  // The last of those groups, if it was still open.
    RecordNo end;                     // The end of the open group.
    uint64_t position = 0;            // Journal::position() at the cut.

    // Removes what the cut covers from the journal of a disk's record.
    void trim(std::vector<vdiskmap::JournalGroup>& journal) const;
  };

  // The groups that `record` lists already are sealed, and hold `replayed` records.
  Journal(GroupStore& groups, GuardRegistry& guards, GarbageBudget& budget, OwnedRecord& record,
          uint64_t replayed)
      : groups_(groups), guards_(guards), budget_(budget), record_(record), position_(replayed) {}

  // These four calls take one caller at a time. Disk makes them under its write_mutex_.

  // Cleans up after a failed append or commit. It must succeed before a change is acknowledged.
  Status recover_from_failure();
  // Appends the first of the records, and as many of the others as fit in the same group.
  Result<Appended> append(std::span<const extentstore::NewRecord> records,
                          extentstore::Caching caching);
  // Seals the open group. The next append opens another.
  Status seal();
  Cut cut();

  // The other calls are thread-safe. These eight pass to the open group, if there is one; see
  // OpenGroup.
  Status replicate();
  Status make_readable();
  Status sync();
  Status probe_drive();
  Status health();
  bool is_misplaced();
  bool is_on_hung_drive();
  uint64_t open_records();

  // Whether an append or a seal has failed, so that recover_from_failure() has work to do.
  bool is_broken() const { return is_broken_; }
  // How many records there have been since the disk was opened, the replayed ones included.
  uint64_t position() const { return position_; }

 private:
  Result<uint64_t> reserve(uint64_t records, SpacePriority priority);
  Result<uint64_t> measure_capacity(uint64_t records, SpacePriority priority);
  Status begin_group(SpacePriority priority);
  std::shared_ptr<OpenGroup> open_group();
  void set_open_group(std::shared_ptr<OpenGroup> group);

  GroupStore& groups_;
  GuardRegistry& guards_;
  GarbageBudget& budget_;
  OwnedRecord& record_;
  std::atomic<bool> is_broken_ = false;
  std::atomic<uint64_t> position_;

  // Only the calls that take one caller at a time use these three.
  uint64_t groups_opened_ = 0;
  uint64_t known_capacity_ = 0;  // How many more records the open group and its drive will take.
  OpenGroup* writer_ = nullptr;  // The same as open_group_, without the lock.

  Mutex open_group_mutex_;
  std::shared_ptr<OpenGroup> open_group_ VDISK_GUARDED_BY(open_group_mutex_);
};

}  // namespace vdisk::blockdev
