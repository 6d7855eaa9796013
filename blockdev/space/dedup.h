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
// - In format 2, the source's Loan is written before that CAS, so gc can find the reference.
#pragma once

#include "blockdev/space/evacuator.h"
#include "blockdev/space/group_accounts.h"
#include "blockdev/space/mark_phase.h"
#include "blockdev/space/reports.h"

namespace vdisk::blockdev {

// Both add to the report. The space comes back with the next gc.
// In format 2: goes through the groups that have extents which are new to dedup, oldest first. It
// follows a round of gc, under the same GcLease, and may give way where a round may.
Status deduplicate_new_groups(const GcPass& pass, GroupAccounts& accounts, const Options& options);
// In format 1: goes through the whole store.
Status deduplicate(const MarkPhase& mark, vdiskmap::Maps& maps, GroupStore& groups,
                   GcCoordinator& gc, const Options& options, const Pace& pace, PassReport& report);

}  // namespace vdisk::blockdev
