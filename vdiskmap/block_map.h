// A block map takes a disk's blocks to blocks of extents. It is a copy-on-write radix tree (see
// map_node.h), so what a root maps never changes. A snapshot or a clone is therefore just one more
// reference to a root, and a read of it has no chain of parents to follow.
#pragma once

#include <functional>
#include <span>
#include <vector>

#include "vdiskmap/map_node_store.h"

namespace vdisk::vdiskmap {

// Visits the mapped parts of [from, to) in order, until `visit` returns false.
Status visit_runs(MapNodeStore& nodes, MapRoot root, BlockNo from, BlockNo to,
                  const std::function<bool(const Run&)>& visit);

struct MapUpdate {
  MapRoot root;
  // The replaced nodes that no snapshot or clone can share, since `author` made them. In format 1,
  // the caller may remove them once the new root is committed. All else is left to gc.
  std::vector<MapNodeHandle> obsolete;
};

// Issues the id of a new map node.
using NextId = std::function<Result<uint64_t>()>;

// The most map nodes that update_map() can make for `changes`.
uint64_t most_new_nodes(std::span<const Run> changes);

// Makes a new map from `root` and `changes`, which must be in order and must not overlap. The new
// map exists once `batch` is flushed, and the old one stays as it was.
Result<MapUpdate> update_map(MapNodeStore& nodes, MapRoot root, std::span<const Run> changes,
                             Author author, const NextId& next_id, Batch& batch);

}  // namespace vdisk::vdiskmap
