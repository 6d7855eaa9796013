// The chain of extent groups that a disk's changes are appended to.
//
// Invariants:
// - A group is in the disk's record before any record is in the group.
// - A group is synced and sealed before the next is opened, so only the last can have a torn
//   tail, and a flush has only the last to sync.
// - A group whose append failed is sealed before anything more is acknowledged, which keeps what
//   the append left behind from being replayed.
// - A group whose sync failed cannot be sealed, so the failure sticks until the disk is reopened.
//   A whole copy on another drive or node can be sealed instead.
#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <optional>

#include "blockdev/io/context.h"
#include "blockdev/io/ownership.h"

namespace vdisk::blockdev {

// One caller at a time, except where a call says otherwise.
class Journal {
 public:
  struct Appended {
    GroupId group;
    RecordNo first;
    size_t count = 0;
  };

  // A place in the journal, for a checkpoint to cover all before it.
  struct Cut {
    size_t groups = 0;                // How many were in the disk's record.
    std::shared_ptr<OpenGroup> open;  // The last of them, if it was open.
    RecordNo end;                     // Its end.
    uint64_t position = 0;

    // Removes from a disk's record what the cut covers.
    void trim(std::vector<vdiskmap::JournalGroup>& journal) const;
  };

  // The groups already in the disk's record are sealed, and hold `replayed` records.
  Journal(const Context& context, Ownership& ownership, uint64_t replayed)
      : context_(context), ownership_(ownership), position_(replayed) {}

  // Clears up after a failed append or commit. Must succeed before a change is acknowledged.
  Status settle();
  // Appends the first of the records, and as many more as it can in one go.
  Result<Appended> append(std::span<const extentstore::NewRecord> records,
                          extentstore::Caching caching);
  Status seal();
  Cut cut();

  // These are thread-safe.
  Status spread();
  Status publish();
  bool is_misplaced();
  bool is_on_hung_drive();
  Status sync();
  Status health();
  bool broken() const { return broken_; }
  // How many records there have been since the disk was opened, the replayed ones included.
  uint64_t position() const { return position_; }

 private:
  Result<uint64_t> find_room(uint64_t records, Claim claim);
  Result<uint64_t> look_for_room(uint64_t records, Claim claim);
  Status open_group(Claim claim);
  std::shared_ptr<OpenGroup> writer();
  void set_writer(std::shared_ptr<OpenGroup> writer);

  const Context& context_;
  Ownership& ownership_;
  uint64_t groups_opened_ = 0;
  uint64_t room_ = 0;  // Records that the open group and its drive are known to take.
  std::atomic<bool> broken_ = false;
  std::atomic<uint64_t> position_;
  std::mutex writer_mutex_;  // For changing writer_, and for reading it in the thread-safe calls.
  std::shared_ptr<OpenGroup> writer_;
};

}  // namespace vdisk::blockdev
