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

#include "blockdev/io/context.h"
#include "blockdev/io/pace.h"
#include "blockdev/space/reports.h"

namespace vdisk::blockdev {

enum class Effort : uint8_t {
  kKeepUp,    // Only enough to keep the garbage within its bound, or a drive from being full.
  kTidy,      // Also compresses, and empties the groups that are a fifth garbage.
  kThorough,  // The same, from 1/32.
};

// One in so many of a group's bytes must be garbage for kThorough to empty it.
inline constexpr uint64_t kThoroughShare = 32;

// Adds to `report`, and renews the budget. All that was written before the budget counted
// `written_before` has been checkpointed. One at a time.
Status collect(const Context& context, Effort effort, uint64_t written_before, const Pace& pace,
               PassReport& report);

}  // namespace vdisk::blockdev
