#pragma once

#include <cstdint>
#include <functional>

#include "base/result.h"

namespace vdisk::blockdev {

// A pass calls this between small pieces of its work, with the bytes that it has gone through. An
// error ends the pass, with nothing harmed. With `may_wait`, the pass holds nothing that others
// could be waiting for but its own turn, and the call may take its time.
using Pace = std::function<Status(uint64_t bytes, bool may_wait)>;

}  // namespace vdisk::blockdev
