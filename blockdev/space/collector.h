// gc in format 1: removes what the mark phase has found unused, and has the Evacuator empty the
// extent groups that are mostly garbage.
//
// Invariants:
// - An extent is changed or removed only by CAS on the version that the mark phase listed.
// - A group is removed only if it is in no journal (see MarkedGroup), no extent's record names it,
//   and gc has waited for this node's ReadGuards (Evacuator::remove). gc does not
//   wait for a read on another node then, nor for long for one that is stuck in a drive. Such a
//   read fails, since group ids are never used twice, and is repeated at the extent's new place.

#pragma once

#include "blockdev/space/evacuator.h"
#include "blockdev/space/mark_phase.h"

namespace vdisk::blockdev {

class GarbageCollector {
 public:
  // `garbage_slack` is Options::garbage_slack.
  GarbageCollector(const MarkPhase& mark, vdiskmap::Maps& maps, GroupStore& groups,
                   GcCoordinator& gc, GarbageBudget& budget, uint64_t garbage_slack)
      : mark_(mark),
        maps_(maps),
        groups_(groups),
        gc_(gc),
        budget_(budget),
        garbage_slack_(garbage_slack) {}

  // Marks and sweeps the store once, adds to `report`, and renews the budget. `checkpointed` is
  // what GarbageBudget::checkpointed() returned before the call. One call runs at a time.
  Status run(GcLease& lease, Effort effort, uint64_t checkpointed, const Pace& pace,
             PassReport& report) const;

 private:
  const MarkPhase& mark_;
  vdiskmap::Maps& maps_;
  GroupStore& groups_;
  GcCoordinator& gc_;
  GarbageBudget& budget_;
  const uint64_t garbage_slack_;
};

}  // namespace vdisk::blockdev
