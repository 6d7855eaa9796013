#pragma once

#include <span>

#include "blockdev/catalog/in_use_checks.h"
#include "blockdev/io/gc_coordinator.h"

namespace vdisk::blockdev {

// The commands that add snapshots, and those with which schedules and mirrors look after their own.
// Thread-safe.
class SnapshotCommands {
 public:
  SnapshotCommands(vdiskmap::Maps& maps, CatalogLocks& locks, InUseChecks& checks, OpenDisks& open,
                   GcCoordinator& gc, GarbageBudget& budget, const Clock& clock)
      : maps_(maps),
        locks_(locks),
        checks_(checks),
        open_(open),
        gc_(gc),
        budget_(budget),
        clock_(clock) {}

  // Takes all the snapshots at one instant, or none. Each of `refs` is DISK@SNAP. `series` names
  // the schedule or mirror that they belong to, if any.
  Status take(std::span<const std::string> refs, const std::string& series = "");
  // Removes the snapshot by id, so a concurrent rename cannot redirect it.
  Status remove_by_id(const vdiskmap::SnapshotRecord& snapshot);
  // Records that a mirror's other store has the snapshot too.
  Status mark_copied(const std::string& ref);

 private:
  vdiskmap::Maps& maps_;
  CatalogLocks& locks_;
  InUseChecks& checks_;
  OpenDisks& open_;
  GcCoordinator& gc_;
  GarbageBudget& budget_;
  const Clock& clock_;
};

}  // namespace vdisk::blockdev
