// Makes a store open again whose metadata has been refused as lost or rolled back. The store then
// has what is left of that metadata.
//
// Invariant: before anything is changed, the metadata is copied and each extent group gets a hard
// link, in folders that only the user removes. So neither salvage nor a later gc destroys any data.
#pragma once

#include <string>
#include <vector>

#include "base/result.h"

namespace vdisk::node {

// Returns the folders that keep the store as it was, or none if the store needs no salvage. A
// cluster's node needs `force`, since it will then vote without the state that it has lost.
Result<std::vector<std::string>> salvage_store(const std::string& path, bool force);

}  // namespace vdisk::node
