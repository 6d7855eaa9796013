#include "base/clock.h"

#include <ctime>

namespace vdisk::inline base {

int64_t SystemClock::unix_seconds() const { return std::time(nullptr); }

}  // namespace vdisk::inline base
