// The reaper takes the DroppedRoots that a round of gc has marked as begun, and finds what only
// they held. It marks those blocks as unmapped, and removes those map nodes.
//
// It stores its findings from the bottom up: the blocks, then the leaves, then each level above,
// and last it removes the record. So a node that is gone needs no second look, and the reaper
// goes on after a crash or a pause without any note of where it was.
#pragma once

#include "blockdev/io/gc_coordinator.h"
#include "blockdev/space/group_usage.h"
#include "blockdev/space/root_set.h"

namespace vdisk::blockdev {

// One step of reaping, which the nodes share by disk.
struct ReapTask {
  // The version of the SpaceTotals during the round. Another round may mark more records as begun,
  // so the step fails with kBusy once this has changed.
  metastore::Version round;
  uint64_t leaves = 0;  // About how many leaves each node compares before it pauses.
};

struct ReapOutcome {
  UsageChanges changes;
  bool has_more = false;
  std::string damage;  // Not empty if a disk was left out since a block map is damaged.
};

// Thread-safe.
class Reaper {
 public:
  Reaper(vdiskmap::Maps& maps, size_t memory_bytes) : maps_(maps), memory_bytes_(memory_bytes) {}

  // Adds to `outcome`, even if it fails.
  Status step(const ReapTask& task, WorkShare share, const Pace& pace, ReapOutcome& outcome) const;

  // Reaps the extents and map nodes of a checkpoint that was abandoned.
  Status reap_abandoned(vdiskmap::IdRange ids, UsageChanges& changes) const;

 private:
  vdiskmap::Maps& maps_;
  const size_t memory_bytes_;
};

}  // namespace vdisk::blockdev

namespace vdisk::inline base {

VDISK_FIELDS(blockdev::ReapTask, it.round.epoch, it.round.timestamp, it.leaves);
VDISK_FIELDS(blockdev::ReapOutcome, it.changes, it.has_more, it.damage);

}  // namespace vdisk::inline base
