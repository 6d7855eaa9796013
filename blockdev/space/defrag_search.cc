#include "blockdev/space/defrag_search.h"

#include <algorithm>

namespace vdisk::blockdev {

using vdiskmap::Run;

Result<ScatterSearch::Found> ScatterSearch::find(vdiskmap::MapRoot root, BlockNo from,
                                                 vdiskmap::MapNodeId seen, size_t most) {
  root_ = root;
  from_ = from;
  seen_ = seen;
  most_ = most;
  VDISK_TRY(descend(root.node, vdiskmap::kRootLevel, {}));
  return found_;
}

bool ScatterSearch::is_movable(vdiskmap::Author author) const {
  return author.disk == movable_.disk && author.generation >= movable_.generation;
}

// Ends the search before `block`, if it has found enough or has read enough.
bool ScatterSearch::stops_at(BlockNo block) {
  constexpr size_t kMostReads = 16384;
  if (!found_.rest && (found_.windows.size() >= most_ || reads_ >= kMostReads))
    found_.rest = std::max(block, from_);
  return found_.rest.has_value();
}

Status ScatterSearch::descend(vdiskmap::MapNodeId id, int level, BlockNo base) {
  if (id <= seen_ || base + vdiskmap::span_of(level) <= from_ || stops_at(base)) return {};
  ++reads_;
  const auto stored = VDISK_TRY(maps_.map_nodes.find(id, level));
  if (!stored) {
    if (VDISK_TRY(maps_.disks.get(movable_.disk)).content.root == root_)
      return fail(Code::kCorrupt, "block map node {} is missing", id.value);
    // A checkpoint has replaced the node. The next search goes on here, from the new root.
    found_.rest = std::max(base, from_);
    return {};
  }
  // A node names no data that is newer than itself.
  if (!is_movable(stored->node.author)) return {};
  if (level == 0) return search_leaf(stored->node, base);
  for (const vdiskmap::Child& child : stored->node.children) {
    VDISK_TRY(
        descend(child.subtree.node, level - 1, base + child.slot * vdiskmap::span_of(level - 1)));
  }
  return {};
}

Status ScatterSearch::search_leaf(const vdiskmap::MapNode& leaf, BlockNo base) {
  if (leaf.runs.size() < scattered_jumps_) return {};
  for (BlockNo window = std::max(base, from_);
       window < base + vdiskmap::kLeafBlocks && !stops_at(window);
       window = window + kDefragWindowBlocks) {
    const BlockNo end = window + kDefragWindowBlocks;
    std::vector<Run> runs;
    for (const vdiskmap::LeafRun& in_leaf : leaf.runs) {
      const Run run = in_leaf.at(base);
      if (run.first < end && run.end() > window) runs.push_back(run.within(window, end));
    }
    if (!VDISK_TRY(scattered_runs(runs)).empty()) found_.windows.push_back(window);
  }
  return {};
}

Result<std::vector<MovableRun>> ScatterSearch::scattered_runs(const std::vector<Run>& runs) {
  std::vector<MovableRun> movable;
  if (runs.size() < scattered_jumps_) return movable;
  std::vector<vdiskmap::ExtentId> ids;
  ids.reserve(runs.size());
  for (const Run& run : runs) ids.push_back(run.extent);
  std::ranges::sort(ids);
  ids.erase(std::unique(ids.begin(), ids.end()), ids.end());
  reads_ += ids.size();
  const vdiskmap::ExtentsById extents = VDISK_TRY(maps_.extents.fetch_all(ids));

  size_t jumps = 0;
  for (const Run& run : runs) {
    const auto found = extents.find(run.extent);
    if (found == extents.end()) continue;
    const vdiskmap::Extent& extent = found->second.extent;
    if (!is_movable(extent.author) || found->second.use.is_source ||
        (extent.duplicated() & vdiskmap::block_range(run.index, run.count)).any()) {
      continue;
    }
    if (movable.empty() || run.extent != movable.back().extent ||
        run.index != movable.back().index + movable.back().count) {
      ++jumps;
    }
    movable.push_back({run, extent.author.generation});
  }
  if (jumps < scattered_jumps_) movable.clear();
  return movable;
}

}  // namespace vdisk::blockdev
