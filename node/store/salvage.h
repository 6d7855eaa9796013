// Opens a store whose metadata is refused as lost or rolled back, at what is left of it.
//
// Invariant: before it changes anything, the metadata is copied and each extent group gets a second
// name, in folders that only the user removes. So neither it nor a later gc destroys any data.
#pragma once

#include <string>
#include <vector>

#include "base/result.h"

namespace vdisk::node {

// Gives the folders that keep the store as it was; none if the store opens as it is. A cluster's
// node needs `force`, since it will vote without what it has lost.
Result<std::vector<std::string>> salvage_store(const std::string& path, bool force);

}  // namespace vdisk::node
