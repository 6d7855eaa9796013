// Finds where two block maps differ. It skips the subtrees that they share, so its cost grows with
// what has changed and not with the size of the disk.
#pragma once

#include <functional>

#include "vdiskmap/map_node_store.h"

namespace vdisk::vdiskmap {

struct Difference {
  BlockNo first;
  uint64_t count = 0;
  bool is_mapped = false;  // Whether the map `to` has data here, and not a hole.
};

// Visits the differences in order, until `visit` fails. A block that was written again counts as
// different, even if it has the same bytes.
Status visit_differences(MapNodeStore& nodes, MapRoot from, MapRoot to,
                         const std::function<Status(const Difference&)>& visit);

}  // namespace vdisk::vdiskmap
