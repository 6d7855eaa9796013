// Checks of what users give. A command makes them before it opens the store, and the catalog makes
// them again. Names are checked by vdiskmap::check_name, and settings by vdiskmap::check_settings.
#pragma once

#include "base/result.h"
#include "vdiskmap/types.h"

namespace vdisk::blockdev {

// Fails with kInvalid if no disk can have that size.
Status check_size(uint64_t size);

}  // namespace vdisk::blockdev
