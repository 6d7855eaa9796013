// Finds out which user nbdkit will run as.
#pragma once

#include <sys/types.h>

#include <optional>

namespace vdisk::nbdplugin {

// Returns the user that nbdkit's --user option names, if any. nbdkit changes to that user only
// after the plugin's get_ready callback, and does not tell the plugin, so this parses nbdkit's
// command line. Call it before any thread is started.
std::optional<uid_t> nbdkit_user();

}  // namespace vdisk::nbdplugin
