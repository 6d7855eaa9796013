#include "vdiskmap/block_map_diff.h"

#include <vector>

namespace vdisk::vdiskmap {
namespace {

// An extent and a block within it. A hole has no extent.
using Place = std::pair<ExtentId, uint64_t>;

class Comparison {
 public:
  Comparison(MapNodeStore& nodes, const std::function<Status(const Difference&)>& visit)
      : nodes_(nodes), visit_(visit) {}

  Status descend(MapNodeId from, MapNodeId to, int level, BlockNo base) {
    if (from == to) return {};
    if (level == 0) return compare_leaves(from, to, base);
    const auto before = VDISK_TRY(children_of(from, level));
    const auto after = VDISK_TRY(children_of(to, level));
    for (uint64_t slot = 0; slot < kFanout; ++slot)
      VDISK_TRY(descend(before[slot], after[slot], level - 1, base + slot * span_of(level - 1)));
    return {};
  }

  Status finish() { return pending_.count > 0 ? visit_(std::exchange(pending_, {})) : Status(); }

 private:
  Result<std::vector<MapNodeId>> children_of(MapNodeId id, int level) {
    std::vector<MapNodeId> children(kFanout);
    if (!id) return children;
    const auto stored = VDISK_TRY(nodes_.get(id, level));
    for (const Child& child : stored->node.children) children[child.slot] = child.subtree.node;
    return children;
  }

  Result<std::vector<Place>> places_of(MapNodeId leaf) {
    std::vector<Place> places(kLeafBlocks);
    if (!leaf) return places;
    const auto stored = VDISK_TRY(nodes_.get(leaf, 0));
    for (const LeafRun& run : stored->node.runs) {
      for (uint64_t i = 0; i < run.count; ++i) places[run.start + i] = {run.extent, run.index + i};
    }
    return places;
  }

  Status compare_leaves(MapNodeId from, MapNodeId to, BlockNo base) {
    const auto before = VDISK_TRY(places_of(from));
    const auto after = VDISK_TRY(places_of(to));
    for (uint64_t i = 0; i < kLeafBlocks; ++i) {
      if (before[i] == after[i]) continue;
      const bool is_mapped = static_cast<bool>(after[i].first);
      if (pending_.first + pending_.count != base + i || pending_.is_mapped != is_mapped) {
        VDISK_TRY(finish());
        pending_ = {base + i, 0, is_mapped};
      }
      ++pending_.count;
    }
    return {};
  }

  MapNodeStore& nodes_;
  const std::function<Status(const Difference&)>& visit_;
  Difference pending_;  // It is visited once the next difference turns out not to extend it.
};

}  // namespace

Status visit_differences(MapNodeStore& nodes, MapRoot from, MapRoot to,
                         const std::function<Status(const Difference&)>& visit) {
  Comparison comparison(nodes, visit);
  VDISK_TRY(comparison.descend(from.node, to.node, kRootLevel, {}));
  return comparison.finish();
}

}  // namespace vdisk::vdiskmap
