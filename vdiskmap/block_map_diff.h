// Where two block maps differ. Equal subtrees are skipped, so it costs what changed.
#pragma once

#include <functional>

#include "vdiskmap/map_node_store.h"

namespace vdisk::vdiskmap {

struct Difference {
  BlockNo first;
  uint64_t count = 0;
  bool is_mapped = false;  // In the second map.
};

// Visits them in order, until `visit` fails. Blocks that were written again count, even with the
// same bytes.
Status visit_differences(MapNodeStore& nodes, MapRoot from, MapRoot to,
                         const std::function<Status(const Difference&)>& visit);

}  // namespace vdisk::vdiskmap
