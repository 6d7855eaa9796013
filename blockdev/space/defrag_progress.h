// What defragmenting remembers of each disk, in a ProgressKey. If it is lost or wrong, that costs
// work or space, and never data.
#pragma once

#include <optional>
#include <vector>

#include "base/fields.h"
#include "blockdev/space/defrag_search.h"

namespace vdisk::blockdev {

// Blocks that the disk is about to rewrite, or has rewritten, and that its snapshots may still have
// in their old places.
struct SharedRewrite {
  vdiskmap::Generation generation;  // The disk writes the new copies in this generation or later.
  std::vector<vdiskmap::Run> old_runs;  // They are in order, and each lies within one window.
};

// A lap goes once through the disk's map, in the order of its blocks, while the map changes.
// Each checkpoint's map nodes have higher ids than the root that it replaces. So the nodes that
// have changed since a lap began are those with higher ids than the root at that time.
struct DefragProgress {
  struct Lap {
    vdiskmap::MapNodeId first_root;
    BlockNo cursor;
  };

  uint64_t turn = 0;  // Of all disks, the one with the lowest has waited longest.
  // The root at the start of the last lap that ended. Its nodes need no further look, as long as
  // the disk stays on `branch`, and the data from before `movable_from` stays shared.
  vdiskmap::MapNodeId seen;
  vdiskmap::Branch branch;
  vdiskmap::Generation movable_from;
  std::optional<Lap> lap;
  std::optional<SharedRewrite> unfinished;
};

}  // namespace vdisk::blockdev

namespace vdisk::inline base {

VDISK_FIELDS_IF(vdiskmap::Run,
                it.count <=
                    blockdev::kDefragWindowBlocks - it.first.value % blockdev::kDefragWindowBlocks,
                it.first, it.count, it.extent, it.index);
VDISK_FIELDS(blockdev::SharedRewrite, it.generation, it.old_runs);
VDISK_FIELDS_IF(blockdev::DefragProgress::Lap, it.cursor.value % blockdev::kDefragWindowBlocks == 0,
                it.first_root, it.cursor);
VDISK_FIELDS(blockdev::DefragProgress, it.turn, it.seen, it.branch, it.movable_from, it.lap,
             it.unfinished);

}  // namespace vdisk::inline base
