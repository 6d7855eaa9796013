// update_map() of block_map.h. It copies each node on the way from the root to a changed leaf.
#include <algorithm>

#include "vdiskmap/block_map.h"

namespace vdisk::vdiskmap {
namespace {

using Changes = std::span<const Run>;

Changes overlapping(Changes changes, BlockNo from, BlockNo to) {
  return {std::ranges::partition_point(changes, [&](const Run& run) { return run.end() <= from; }),
          std::ranges::partition_point(changes, [&](const Run& run) { return run.first < to; })};
}

// Appends `run` to the runs of the leaf that starts at `base`, and joins it to the last if it can.
void append_run(std::vector<LeafRun>& runs, BlockNo base, const Run& run) {
  const LeafRun next{run.extent, static_cast<uint16_t>(run.first - base),
                     static_cast<uint16_t>(run.count), static_cast<uint16_t>(run.index)};
  if (!runs.empty()) {
    LeafRun& last = runs.back();
    if (last.extent == next.extent && last.start + last.count == next.start &&
        last.index + last.count == next.index) {
      last.count += next.count;
      return;
    }
  }
  runs.push_back(next);
}

std::vector<LeafRun> merge_leaf(std::span<const LeafRun> old, BlockNo base, Changes changes) {
  std::vector<LeafRun> runs;
  runs.reserve(old.size() + 2 * changes.size());
  const auto keep_old = [&](BlockNo from, BlockNo to) {
    while (from < to && !old.empty()) {
      const Run run = old.front().at(base);
      if (run.first >= to) return;
      if (run.end() > from) append_run(runs, base, run.within(from, to));
      if (run.end() > to) return;
      old = old.subspan(1);
    }
  };
  const BlockNo end = base + kLeafBlocks;
  BlockNo done = base;
  for (const Run& whole : changes) {
    const Run change = whole.within(base, end);
    keep_old(done, change.first);
    if (change.extent) append_run(runs, base, change);
    done = change.end();
  }
  keep_old(done, end);
  return runs;
}

class Updater {
 public:
  Updater(MapNodeStore& nodes, Author author, const NextId& next_id, Batch& batch)
      : nodes_(nodes), author_(author), next_id_(next_id), batch_(batch) {}

  // Returns the subtree's new root. Each of `changes` overlaps the subtree, and may reach beyond
  // it.
  Result<MapRoot> update(MapRoot subtree, int level, BlockNo base, Changes changes) {
    if (changes.empty()) return subtree;
    if (changes.size() == 1 && !changes[0].extent) {
      // A subtree that is unmapped as a whole is not read. Its nodes are left to gc.
      const bool covered = changes[0].first <= base && changes[0].end() >= base + span_of(level);
      if (covered || !subtree.node) return MapRoot{};
    }
    auto old = std::make_shared<const StoredMapNode>();
    if (subtree.node) old = VDISK_TRY(nodes_.get(subtree.node, level));

    MapNode node{level, author_, {}, {}};
    if (level == 0) {
      node.runs = merge_leaf(old->node.runs, base, changes);
    } else {
      node.children = VDISK_TRY(update_children(old->node.children, level, base, changes));
    }
    if (node.runs == old->node.runs && node.children == old->node.children) return subtree;

    if (subtree.node && old->node.author == author_) {
      obsolete_.push_back({subtree.node, old->version});
    }
    const uint64_t blocks = node.blocks();
    if (blocks == 0) return MapRoot{};
    const MapNodeId id{VDISK_TRY(next_id_())};
    VDISK_TRY(nodes_.add(id, std::move(node), batch_));
    return MapRoot{id, blocks};
  }

  std::vector<MapNodeHandle> take_obsolete() { return std::move(obsolete_); }

 private:
  Result<std::vector<Child>> update_children(std::span<const Child> old, int level, BlockNo base,
                                             Changes changes) {
    std::vector<Child> children;
    const uint64_t span = span_of(level - 1);
    for (uint32_t slot = 0; slot < kFanout; ++slot) {
      MapRoot subtree;
      if (!old.empty() && old.front().slot == slot) {
        subtree = old.front().subtree;
        old = old.subspan(1);
      }
      const BlockNo from = base + slot * span;
      subtree =
          VDISK_TRY(update(subtree, level - 1, from, overlapping(changes, from, from + span)));
      if (subtree.node) children.push_back({slot, subtree});
    }
    return children;
  }

  MapNodeStore& nodes_;
  const Author author_;
  const NextId& next_id_;
  Batch& batch_;
  std::vector<MapNodeHandle> obsolete_;
};

}  // namespace

// A node is copied only if a change begins or ends within it. A run of data is shorter than a leaf,
// and a node that a hole covers whole is dropped.
uint64_t most_new_nodes(std::span<const Run> changes) {
  uint64_t nodes = 0;
  for (int level = 0; level <= kRootLevel; ++level) {
    uint64_t last = UINT64_MAX;
    for (const Run& change : changes) {
      for (const uint64_t block : {change.first.value, change.end().value - 1}) {
        const uint64_t place = block / span_of(level);
        if (std::exchange(last, place) != place) ++nodes;
      }
    }
  }
  return nodes;
}

Result<MapUpdate> update_map(MapNodeStore& nodes, MapRoot root, std::span<const Run> changes,
                             Author author, const NextId& next_id, Batch& batch) {
  BlockNo done;
  for (const Run& change : changes) {
    VDISK_CHECK(change.count > 0 && change.first >= done);
    done = change.end();
  }
  VDISK_CHECK(done.value <= span_of(kRootLevel));
  Updater updater(nodes, author, next_id, batch);
  const MapRoot updated = VDISK_TRY(updater.update(root, kRootLevel, {}, changes));
  return MapUpdate{updated, updater.take_obsolete()};
}

}  // namespace vdisk::vdiskmap
