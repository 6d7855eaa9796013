// Disk offset to extent: a copy-on-write radix tree. A root is a value that never changes, so a
// snapshot or clone is one more reference to it, and has no parent to consult.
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
  // Replaced nodes that only the old root reaches. Remove them once the new one is committed.
  std::vector<MapNodeHandle> obsolete;
};

// Makes the map that is `root` with `changes`, which are in order and do not overlap. It exists
// once `batch` is flushed; `root` stays as it was.
Result<MapUpdate> update_map(MapNodeStore& nodes, MapRoot root, std::span<const Run> changes,
                             Author author, Batch& batch);

}  // namespace vdisk::vdiskmap
