// Scrub: reads every block that is in use from the drive, by way of all three maps, and names the
// disks and ranges where that fails. It changes nothing.
#pragma once

#include "blockdev/space/mark_phase.h"
#include "blockdev/space/reports.h"

namespace vdisk::blockdev {

// Covers what has been checkpointed.
Result<ScrubReport> scrub_store(const MarkPhase& mark, vdiskmap::Maps& maps, GroupStore& groups,
                                GcCoordinator& gc, size_t memory_bytes, const Pace& pace);

}  // namespace vdisk::blockdev
