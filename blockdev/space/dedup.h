// Dedup finds the blocks of each new extent (the duplicate) that some extent already stores (the
// source), and replaces them by DedupRefs.
//
// It changes the extent map, and no block map. Changing block maps would miss whatever a snapshot
// or clone had shared first, and would need each disk's owner.
//
// The index holds only a sample of the fingerprints. A hit loads all the fingerprints of that
// extent, so one sampled block finds its neighbours, in any order.
//
// Invariants:
// - Blocks are shared only after their bytes have been compared.
// - A DedupRef is committed only after a CAS has changed the source's version from the one under
//   which the block was read, and within the same ReadGuard. gc then either sees the reference, or
//   fails its own CAS on the source.
#pragma once

#include "blockdev/space/mark_phase.h"
#include "blockdev/space/reports.h"

namespace vdisk::blockdev {

// Adds to `report`. The space comes back with the next gc.
Status deduplicate(const MarkPhase& mark, vdiskmap::Maps& maps, GroupStore& groups,
                   GcCoordinator& gc, const Options& options, const Pace& pace, PassReport& report);

}  // namespace vdisk::blockdev
