// Dedup: has each new extent borrow the blocks that some extent already stores.
//
// It changes only the extent map. Doing it in the block maps would miss whatever a snapshot or
// clone had shared first, and would need each disk's owner.
//
// The index has a sample of the fingerprints. A hit brings in all the fingerprints of that extent,
// so one sampled block finds its neighbours, in any order.
//
// Invariants:
// - Blocks are shared only after their bytes have been compared.
// - A loan is committed only after a CAS has changed the lender's version, from the one under
//   which the block was read, and within the same Step. gc then either sees the loan, or fails its
//   own CAS on the lender.
#pragma once

#include "blockdev/space/mark_phase.h"
#include "blockdev/space/reports.h"

namespace vdisk::blockdev {

// Adds to `report`. The space comes back with the next gc.
Status deduplicate(const MarkPhase& mark, vdiskmap::Maps& maps, GroupStore& groups,
                   GcCoordinator& gc, const Options& options, const Pace& pace, PassReport& report);

}  // namespace vdisk::blockdev
