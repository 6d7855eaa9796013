// Scrub reads every block that is in use from the drive, checks the block, extent and group maps
// that lead to it, and names the disks and ranges where that fails. It removes nothing. In a
// cluster it also has each replica verified, and repaired from the others (GroupStore::check).
//
// In format 2 it reads the groups (scrub_groups.h), and then walks the maps (scrub_maps.h). In
// format 1 nothing leads from a group to its extents, so it starts with a mark phase.
#pragma once

#include "blockdev/space/mark_phase.h"
#include "blockdev/space/reports.h"

namespace vdisk::blockdev {

enum class ScrubStart : bool {
  kBeginning,  // For 'vdisk scrub'. It saves no place, and ends a saved scrub once it has finished.
  // For the monthly scrub. In format 2 it goes on from the saved place, with what was found before,
  // and saves its place as it goes. It fails with kBusy if another scrub has changed that place.
  kSavedPlace,
};

// It covers only the data that had been checkpointed when it began.
Result<ScrubReport> scrub_store(const MarkPhase& mark, vdiskmap::Maps& maps, GroupStore& groups,
                                GcCoordinator& gc, size_t memory_bytes, const Pace& pace,
                                ScrubStart start = ScrubStart::kBeginning);

}  // namespace vdisk::blockdev
