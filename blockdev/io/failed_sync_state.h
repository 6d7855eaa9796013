#pragma once

#include <atomic>

#include "blockdev/io/failed_syncs.h"

namespace vdisk::blockdev {

// What a sync that failed before a disk was opened still means for the disk's clients, and whether
// they have been told of a failure. See FailedSyncs for why that outlives the process. Thread-safe.
class FailedSyncState {
 public:
  using Outcome = FailedSyncs::Outcome;

  FailedSyncState(FailedSyncs& failed_syncs, vdiskmap::DiskId disk, Outcome at_opening)
      : failed_syncs_(failed_syncs), disk_(disk), outcome_(at_opening) {}
  FailedSyncState(const FailedSyncState&) = delete;
  ~FailedSyncState() {
    if (has_reported_) failed_syncs_.note_closed_after_report(disk_);
  }

  // Fails if the earlier sync has lost writes. The disk then serves no request.
  Status check_nothing_lost() const {
    if (outcome_ != Outcome::kLost) return {};
    return fail(Code::kIo, "a failed sync has lost writes to the disk; see 'vdisk status'");
  }

  // Fails the first flush after an earlier sync that failed and lost nothing, so that the guest
  // still hears that its drive is failing.
  Status check_flush() {
    if (outcome_ == Outcome::kNone || outcome_.exchange(Outcome::kNone) == Outcome::kNone)
      return {};
    failed_syncs_.forget_intact(disk_);
    return fail(Code::kIo, "a sync of the disk failed before it was last opened; check its drive");
  }

  // A request is about to fail because of a failed sync.
  void note_reported() {
    has_reported_ = true;
    failed_syncs_.note_reported(disk_);
  }

 private:
  FailedSyncs& failed_syncs_;
  const vdiskmap::DiskId disk_;
  std::atomic<Outcome> outcome_;
  std::atomic<bool> has_reported_ = false;
};

}  // namespace vdisk::blockdev
