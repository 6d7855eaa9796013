// Lets the plugin, rather than nbdkit, decide what happens when the server is told to stop.
#pragma once

#include <functional>

#include "base/result.h"

namespace vdisk::nbdplugin {

// Replaces nbdkit's handlers of SIGTERM, SIGINT, SIGQUIT and SIGHUP. At the first such signal,
// `stop` runs on a thread of its own. Call this only once in a process.
Status on_stop_signal(std::function<void()> stop);

}  // namespace vdisk::nbdplugin
