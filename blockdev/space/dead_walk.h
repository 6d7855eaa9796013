// Finds the map nodes and blocks that only some going states of one disk have. It skips each
// subtree that a neighbour has too, so its cost grows with what those states alone held.
//
// It relies on this: a map node, and a block of an extent, has one place on the disk, which is the
// same in every map that has it.
#pragma once

#include "blockdev/space/root_set.h"

namespace vdisk::blockdev {

using BlocksByExtent = std::map<vdiskmap::ExtentId, vdiskmap::BlockSet>;

// What a walk has found so far. A node comes here only after all that is dead below it.
struct DeadParts {
  BlocksByExtent blocks;
  std::array<std::vector<vdiskmap::MapNodeHandle>, vdiskmap::kRootLevel + 1> nodes;  // By level.

  size_t size() const;
};

// Adds to `dead`, and calls `go_on` after each place at which it has compared leaves. That may take
// parts out of `dead`, or return false to end the walk. Returns whether the walk was completed.
//
// A node that a going state lacks is skipped, since an earlier walk has dealt with it. A node that
// a neighbour lacks makes the walk fail with kCorrupt.
Result<bool> find_dead(vdiskmap::Maps& maps, RootSet& roots, vdiskmap::DiskId disk,
                       std::span<const DiskState> going, DeadParts& dead,
                       const std::function<Result<bool>()>& go_on);

}  // namespace vdisk::blockdev
