#include "vdiskmap/block_map_remap.h"

#include <algorithm>

namespace vdisk::vdiskmap {
namespace {

MapNodeId child_in_slot(const MapNode& node, uint32_t slot) {
  const auto child = std::ranges::lower_bound(node.children, slot, {}, &Child::slot);
  return child != node.children.end() && child->slot == slot ? child->subtree.node : MapNodeId();
}

// Adds a block after the leaf's last run, and joins it to that run if it can.
void append_block(std::vector<LeafRun>& runs, uint32_t start, BlockPlace place) {
  if (!runs.empty()) {
    LeafRun& last = runs.back();
    const uint32_t count = last.count;
    if (last.extent == place.extent && last.start + count == start &&
        last.index + count == place.index) {
      ++last.count;
      return;
    }
  }
  runs.push_back(
      {place.extent, static_cast<uint16_t>(start), 1, static_cast<uint16_t>(place.index)});
}

}  // namespace

Result<std::vector<BlockPlace>> places_in(MapNodeStore& nodes, MapRoot root, BlockNo first,
                                          uint64_t count) {
  std::vector<BlockPlace> places(count);
  VDISK_TRY(visit_runs(nodes, root, first, first + count, [&](const Run& run) {
    for (uint32_t i = 0; i < run.count; ++i)
      places[run.first - first + i] = {run.extent, run.index + i};
    return true;
  }));
  return places;
}

Result<MapRoot> Remapper::remap(MapRoot root) {
  if (!root.node) return root;
  return MapRoot{VDISK_TRY(remap_node(root.node, model_.node, kRootLevel, {})), root.blocks};
}

Result<MapNodeId> Remapper::remap_node(MapNodeId id, MapNodeId model_id, int level, BlockNo base) {
  const auto first_move = moves_.lower_bound(base);
  if (first_move == moves_.end() || first_move->first >= base + span_of(level)) return id;
  if (const auto known = copies_.find(id); known != copies_.end()) return known->second;

  const auto old = VDISK_TRY(nodes_.get(id, level));
  auto model = std::make_shared<const StoredMapNode>();
  if (model_id) model = VDISK_TRY(nodes_.get(model_id, level));
  MapNode copy{level, author_, remap_runs(old->node.runs, base), old->node.children};
  for (Child& child : copy.children) {
    child.subtree.node =
        VDISK_TRY(remap_node(child.subtree.node, child_in_slot(model->node, child.slot), level - 1,
                             base + child.slot * span_of(level - 1)));
  }

  const auto equals = [&](const MapNode& other) {
    return copy.runs == other.runs && copy.children == other.children;
  };
  if (equals(old->node)) return copies_[id] = id;
  if (equals(model->node)) return copies_[id] = model_id;
  const MapNodeId made{VDISK_TRY(next_id_())};
  VDISK_TRY(nodes_.add(made, std::move(copy), batch_));
  return copies_[id] = made;
}

std::vector<LeafRun> Remapper::remap_runs(const std::vector<LeafRun>& runs, BlockNo base) const {
  std::vector<LeafRun> remapped;
  auto move = moves_.lower_bound(base);
  for (const LeafRun& run : runs) {
    for (uint32_t i = 0; i < run.count; ++i) {
      const BlockNo block = base + run.start + i;
      while (move != moves_.end() && move->first < block) ++move;
      const BlockPlace place{run.extent, run.index + i};
      const bool is_moved =
          move != moves_.end() && move->first == block && move->second.from == place;
      append_block(remapped, run.start + i, is_moved ? move->second.to : place);
    }
  }
  return remapped;
}

}  // namespace vdisk::vdiskmap
