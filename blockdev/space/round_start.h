// The first step of a round of gc. It decides what nobody can be using any more, on any node. The
// order of its steps is the argument, as docs/internals/gc.md spells out:
// 1. List the DroppedRoots, the unfinished checkpoints, and the groups that wait to be counted.
// 2. Wait for ReadGuards, so that whoever made one of those has committed or given up.
// 3. Read the disks, and the snapshots that the listed records name.
// 4. Wait for ReadGuards again, and take all that was pinned meanwhile.
// 5. What is neither in the catalog nor pinned can never be used again.
#pragma once

#include "blockdev/space/evacuator.h"

namespace vdisk::blockdev {

struct RoundStart {
  // The DroppedRoots that are marked as begun, by this round or an earlier one.
  std::vector<vdiskmap::StoredDroppedRoot> begun;
  std::map<vdiskmap::DiskId, std::vector<vdiskmap::IdRange>> abandoned;  // In the disks' records.
  std::vector<vdiskmap::RecountNote> notes;
  std::set<GroupId> in_journal;
  uint64_t writers = 1;     // How many nodes hold a disk, but at least one.
  bool has_pinned = false;  // Something has to wait for a pin to end.
};

// Marks the DroppedRoots that can be reaped as begun, and the failed checkpoints as abandoned. The
// caller has begun the round (GroupAccounts::begin_round), and has no ReadGuard.
Result<RoundStart> start_round(const GcPass& pass);

}  // namespace vdisk::blockdev
