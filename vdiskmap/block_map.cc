#include "vdiskmap/block_map.h"

#include <algorithm>

namespace vdisk::vdiskmap {
namespace {

struct Walk {
  MapNodeStore& nodes;
  BlockNo from;
  BlockNo to;
  const std::function<bool(const Run&)>& visit;

  // Returns false once `visit` has asked to stop.
  Result<bool> descend(MapNodeId id, int level, BlockNo base) const {
    const auto stored = VDISK_TRY(nodes.get(id, level));
    if (level == 0) return visit_leaf(stored->node.runs, base);

    const uint64_t span = span_of(level - 1);
    const auto& children = stored->node.children;
    const uint64_t first_slot = from > base ? (from - base) / span : 0;
    for (auto child = std::ranges::lower_bound(children, first_slot, {}, &Child::slot);
         child != children.end() && base + child->slot * span < to; ++child) {
      if (!VDISK_TRY(descend(child->subtree.node, level - 1, base + child->slot * span))) {
        return false;
      }
    }
    return true;
  }

  bool visit_leaf(const std::vector<LeafRun>& runs, BlockNo base) const {
    const auto before = [&](const LeafRun& run) { return run.at(base).end() <= from; };
    for (auto run = std::ranges::partition_point(runs, before);
         run != runs.end() && base + run->start < to; ++run) {
      if (!visit(run->at(base).within(from, to))) return false;
    }
    return true;
  }
};

}  // namespace

Status visit_runs(MapNodeStore& nodes, MapRoot root, BlockNo from, BlockNo to,
                  const std::function<bool(const Run&)>& visit) {
  if (!root.node || from >= to) return {};
  VDISK_TRY(Walk{nodes, from, to, visit}.descend(root.node, kRootLevel, {}));
  return {};
}

}  // namespace vdisk::vdiskmap
