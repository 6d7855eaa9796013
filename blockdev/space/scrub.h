// Scrub reads every block that is in use from the drive, by way of the block, extent and group
// maps, and names the disks and ranges where that fails. It removes nothing. In a cluster it also
// has each replica verified, and repaired from the others (GroupStore::check).
#pragma once

#include "blockdev/space/mark_phase.h"
#include "blockdev/space/reports.h"

namespace vdisk::blockdev {

// It covers only the data that has been checkpointed.
Result<ScrubReport> scrub_store(const MarkPhase& mark, vdiskmap::Maps& maps, GroupStore& groups,
                                GcCoordinator& gc, size_t memory_bytes, const Pace& pace);

}  // namespace vdisk::blockdev
