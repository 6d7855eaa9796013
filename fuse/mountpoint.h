#pragma once

#include <string>

#include "base/result.h"

namespace vdisk::fuse {

// Checks that `folder` is fit to mount `store` at, clears away what a killed mount left there, and
// returns its absolute path.
Result<std::string> prepare_mountpoint(const std::string& folder, const std::string& store);

}  // namespace vdisk::fuse
