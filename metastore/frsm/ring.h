// Consistent hashing, which maps keys to ranges and ranges to nodes. The ring is cut into equal
// ranges, and each member has many points on it.
#pragma once

#include <string_view>
#include <vector>

#include "metastore/frsm/layout.h"

namespace vdisk::metastore::frsm {

RangeNo range_of(std::string_view key, size_t ranges);

// Returns, for each range, the nodes that should hold it: the first kReplicas members after the
// range's start. A member whose zone already has a replica is passed over as long as there are
// others. The first node is the range's home, which normally leads it.
std::vector<Nodes> place_ranges(const std::vector<Member>& members, size_t ranges);

}  // namespace vdisk::metastore::frsm
