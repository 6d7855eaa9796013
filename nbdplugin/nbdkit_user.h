#pragma once

#include <sys/types.h>

#include <optional>

namespace vdisk::nbdplugin {

// The user that nbdkit's --user names. nbdkit changes to it only after the plugin has got ready,
// and does not tell the plugin, so this reads its command line. Call before threads are started.
std::optional<uid_t> nbdkit_user();

}  // namespace vdisk::nbdplugin
