// Checks the folder that is to be mounted at.
#pragma once

#include <string>

#include "base/result.h"

namespace vdisk::fuse {

// Checks that `folder` is an empty folder outside `store`, and returns its absolute path. If a
// killed 'vdisk mount' has left a dead mount there, it unmounts that first.
Result<std::string> prepare_mountpoint(const std::string& folder, const std::string& store);

}  // namespace vdisk::fuse
