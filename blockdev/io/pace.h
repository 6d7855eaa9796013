#pragma once

#include <cstdint>
#include <functional>

#include "base/result.h"

namespace vdisk::blockdev {

// Lets the caller of a long pass, such as gc or scrub, slow it down or stop it. The pass calls this
// between small pieces of its work, with the bytes that it has just gone through. An error ends the
// pass, and harms nothing. The call may sleep only if `may_wait`, which means that the pass has no
// guard or lock that clients could be waiting for.
using Pace = std::function<Status(uint64_t bytes, bool may_wait)>;

}  // namespace vdisk::blockdev
