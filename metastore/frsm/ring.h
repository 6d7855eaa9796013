// Consistent hashing. The ring is cut into equal ranges, and each member has many points on it.
#pragma once

#include <string_view>
#include <vector>

#include "metastore/frsm/layout.h"

namespace vdisk::metastore::frsm {

RangeNo range_of(std::string_view key, size_t ranges);

// For each range, where it belongs: the members that follow its start, passing over those of a
// zone that is taken as long as there are others. The first is the range's home, and leads it.
std::vector<Nodes> place_ranges(const std::vector<Member>& members, size_t ranges);

}  // namespace vdisk::metastore::frsm
