#include "blockdev/space/map_walk.h"

#include <absl/container/flat_hash_set.h>

#include <map>

namespace vdisk::blockdev {
namespace {

using vdiskmap::MapRoot;

struct JointWalk {
  vdiskmap::MapNodeStore& nodes;
  BlockNo from;
  const MapVisitor& visitor;

  // `subtrees` are distinct, and all cover the blocks from `base` on.
  Result<std::optional<BlockNo>> descend(const std::vector<MapRoot>& subtrees, int level,
                                         BlockNo base) const {
    std::map<BlockNo, std::vector<MapRoot>> children;
    absl::flat_hash_set<vdiskmap::MapNodeId> seen;
    for (const MapRoot subtree : subtrees) {
      const auto node = nodes.fetch(subtree, level);
      VDISK_TRY(visitor.visit(subtree, level, base, node));
      if (!node) continue;
      for (const vdiskmap::Child& child : node->children) {
        const uint64_t span = vdiskmap::span_of(level - 1);
        const BlockNo first = base + child.slot * span;
        if (first + span > from && seen.insert(child.subtree.node).second)
          children[first].push_back(child.subtree);
      }
    }
    if (level == 0 && !VDISK_TRY(visitor.go_on())) return base + vdiskmap::kLeafBlocks;
    seen = {};
    for (const auto& [first, below] : children) {
      if (const auto paused = VDISK_TRY(descend(below, level - 1, first))) return paused;
    }
    return std::nullopt;
  }
};

}  // namespace

Result<std::optional<BlockNo>> walk_maps(vdiskmap::MapNodeStore& nodes,
                                         std::span<const MapRoot> roots, BlockNo from,
                                         const MapVisitor& visitor) {
  std::vector<MapRoot> distinct;
  absl::flat_hash_set<vdiskmap::MapNodeId> seen;
  for (const MapRoot root : roots) {
    if (root.node && seen.insert(root.node).second) distinct.push_back(root);
  }
  return JointWalk{nodes, from, visitor}.descend(distinct, vdiskmap::kRootLevel, {});
}

}  // namespace vdisk::blockdev
