// gc: removes what the mark phase has found unused, empties the extent groups that are mostly
// garbage by copying their live data out, and compresses that data on the way.
//
// Invariants:
// - An extent is changed or removed only by CAS on the version that the mark phase listed.
// - An extent's record names a new place only once the data there is durable.
// - A group is removed only if it is in no journal (see MarkedGroup), no extent's record names it,
//   and gc has waited for this node's ReadGuards (SweepPhase::remove_empty_groups). gc does not
//   wait for a read on another node then, nor for long for one that is stuck in a drive. Such a
//   read fails, since group ids are never used twice, and is repeated at the extent's new place.
// - Data that cannot be read stays where it is.
#pragma once

#include "blockdev/io/garbage_budget.h"
#include "blockdev/space/mark_phase.h"
#include "blockdev/space/reports.h"

namespace vdisk::blockdev {

enum class Effort : uint8_t {
  kKeepUp,    // Does just enough to keep the garbage within its bound, and the drives from filling.
  kTidy,      // Also compresses, and empties the groups that are at least a fifth garbage.
  kThorough,  // Like kTidy, but empties the groups that are at least 1/32 garbage.
};

// One in so many of a group's bytes must be garbage for kThorough to empty it.
inline constexpr uint64_t kThoroughShare = 32;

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
  class SweepPhase;

  const MarkPhase& mark_;
  vdiskmap::Maps& maps_;
  GroupStore& groups_;
  GcCoordinator& gc_;
  GarbageBudget& budget_;
  const uint64_t garbage_slack_;
};

}  // namespace vdisk::blockdev
