// Makes copies of block maps in which some blocks have new places. Defragmenting uses it to give a
// disk's snapshots the places to which the disk has moved the blocks that they share with it.
#pragma once

#include <map>

#include "vdiskmap/block_map.h"

namespace vdisk::vdiskmap {

// A block of an extent. A hole has no extent.
struct BlockPlace {
  ExtentId extent;
  uint32_t index = 0;

  bool operator==(const BlockPlace&) const = default;
};

// Returns the place of each of the `count` blocks from `first` on.
Result<std::vector<BlockPlace>> places_in(MapNodeStore& nodes, MapRoot root, BlockNo first,
                                          uint64_t count);

struct BlockMove {
  BlockPlace from;
  BlockPlace to;
};
using BlockMoves = std::map<BlockNo, BlockMove>;

// Maps that share a subtree share its copy too. Where a copy would equal a subtree of the map
// `model`, that subtree is used instead. One thread uses it, and keeps `model` and all the maps
// that it passes in from gc.
class Remapper {
 public:
  Remapper(MapNodeStore& nodes, const BlockMoves& moves, MapRoot model, Author author,
           NextId next_id, Batch& batch)
      : nodes_(nodes),
        moves_(moves),
        model_(model),
        author_(author),
        next_id_(std::move(next_id)),
        batch_(batch) {}

  // Returns a map in which each block that `root` has at a move's `from` is at its `to`. That is
  // `root` itself if there is no such block. The new map exists once `batch` is flushed.
  Result<MapRoot> remap(MapRoot root);

 private:
  Result<MapNodeId> remap_node(MapNodeId id, MapNodeId model_id, int level, BlockNo base);
  std::vector<LeafRun> remap_runs(const std::vector<LeafRun>& runs, BlockNo base) const;

  MapNodeStore& nodes_;
  const BlockMoves& moves_;
  const MapRoot model_;
  const Author author_;
  const NextId next_id_;
  Batch& batch_;
  // A node lies at the same offset in every map that has it, so its id alone decides its copy.
  std::map<MapNodeId, MapNodeId> copies_;
};

}  // namespace vdisk::vdiskmap
