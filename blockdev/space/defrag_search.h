// Finds the windows of a disk that are worth defragmenting. It reads only the metastore, so the
// disk need not be open, and it pins nothing, since what it finds is only a hint.
#pragma once

#include <optional>
#include <vector>

#include "blockdev/io/piece.h"
#include "vdiskmap/maps.h"

namespace vdisk::blockdev {

// A disk is defragmented in aligned windows of this many blocks.
inline constexpr uint64_t kDefragWindowBlocks = vdiskmap::kMaxExtentBlocks;

// A run that defragmenting may move, with the generation in which the disk wrote it.
struct MovableRun : vdiskmap::Run {
  vdiskmap::Generation written_in;
};

// One thread uses it, for one search.
class ScatterSearch {
 public:
  struct Found {
    std::vector<BlockNo> windows;  // The first block of each, in order.
    std::optional<BlockNo> rest;   // Where to go on. None at the end of the map.
  };

  // Only the blocks that the disk in `movable` wrote in that generation or later may be moved.
  // `scattered_jumps` is Options::scattered_jumps.
  ScatterSearch(vdiskmap::Maps& maps, vdiskmap::Author movable, size_t scattered_jumps)
      : maps_(maps), movable_(movable), scattered_jumps_(scattered_jumps) {}

  // Looks for up to `most` windows from the block `from` on, and stops after a bounded number of
  // reads. It skips the subtrees whose ids are no higher than `seen`.
  Result<Found> find(vdiskmap::MapRoot root, BlockNo from, vdiskmap::MapNodeId seen, size_t most);

  // Returns those of one window's runs that may be moved, or none if they are not scattered.
  Result<std::vector<MovableRun>> scattered_runs(const std::vector<vdiskmap::Run>& runs);

 private:
  Status descend(vdiskmap::MapNodeId id, int level, BlockNo base);
  Status search_leaf(const vdiskmap::MapNode& leaf, BlockNo base);
  bool is_movable(vdiskmap::Author author) const;
  bool stops_at(BlockNo block);

  vdiskmap::Maps& maps_;
  const vdiskmap::Author movable_;
  const size_t scattered_jumps_;
  vdiskmap::MapRoot root_;
  BlockNo from_;
  vdiskmap::MapNodeId seen_;
  size_t most_ = 0;
  size_t reads_ = 0;
  Found found_;
};

}  // namespace vdisk::blockdev
