// Walks many block maps together, in the order of the disk's offsets. A map node has the same place
// in every map that has it. So the walk sees each shared node once without remembering the nodes
// that it has seen, and one offset says how far it has got in all the maps.
#pragma once

#include <functional>
#include <optional>
#include <span>

#include "blockdev/io/piece.h"
#include "vdiskmap/map_node_store.h"

namespace vdisk::blockdev {

struct MapVisitor {
  // Is called for each distinct node, before its children, with what MapNodeStore::fetch gave. If
  // that is an error and this returns none, the walk goes on past the node. `base` is the first
  // block that the node covers.
  std::function<Status(vdiskmap::MapRoot subtree, int level, BlockNo base,
                       const Result<vdiskmap::MapNode>& node)>
      visit;
  // Is called after all the leaves of one place. It returns false to pause the walk there.
  std::function<Result<bool>()> go_on;
};

// Visits the nodes that cover blocks at or after `from`, which is zero or the result of an earlier
// walk. Returns where to go on, or none at the end. The caller keeps gc from freeing the roots.
Result<std::optional<BlockNo>> walk_maps(vdiskmap::MapNodeStore& nodes,
                                         std::span<const vdiskmap::MapRoot> roots, BlockNo from,
                                         const MapVisitor& visitor);

}  // namespace vdisk::blockdev
