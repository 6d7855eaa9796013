#pragma once

#include <functional>

#include "base/result.h"

namespace vdisk::nbdplugin {

// Takes over nbdkit's signals to stop. At the first of them, runs `stop` on a thread of its own.
// Once for a process.
Status on_stop_signal(std::function<void()> stop);

}  // namespace vdisk::nbdplugin
