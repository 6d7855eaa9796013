// Takes a store's metadata from Format::kConverting to format 2, while the store is served.
//
// From the moment that the format key says kConverting, each new change is written in format 2. The
// conversion waits for the changes that began before that, and then adds what older data lacks: the
// disks' ancestry, the group index and the loans. It only adds, and each step may be repeated. The
// garbage that the store had before is left to an audit, which it requests.
#pragma once

#include "blockdev/space/evacuator.h"

namespace vdisk::blockdev {

// Goes on from where an earlier call stopped. The caller has the GcLease, and no ReadGuard.
Status convert_to_version2(const GcPass& pass);

}  // namespace vdisk::blockdev
