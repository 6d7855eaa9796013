// gc: removes what a survey found unused, empties the groups that are mostly garbage, and
// compresses on the way.
//
// Invariants:
// - An extent is changed or removed only by CAS on the version that the survey listed.
// - An extent's record names a new place only once that is durable.
// - A group is removed only if it is retired, no extent's record names it, and no read that could
//   have learnt of it is still going on.
// - Data that cannot be read stays where it is.
#pragma once

#include "blockdev/io/garbage_budget.h"
#include "blockdev/space/mark_phase.h"
#include "blockdev/space/reports.h"

namespace vdisk::blockdev {

enum class Effort : uint8_t {
  kKeepUp,    // Only enough to keep the garbage within its bound, or a drive from being full.
  kTidy,      // Also compresses, and empties the groups that are a fifth garbage.
  kThorough,  // The same, from 1/32.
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

  // Marks and sweeps the store once, adds to `report`, and renews the budget. All that was written
  // before the budget counted `written_before` has been checkpointed. One call runs at a time.
  Status run(GcLease& lease, Effort effort, uint64_t written_before, const Pace& pace,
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
