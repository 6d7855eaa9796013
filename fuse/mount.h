#pragma once

#include <string>

#include "node/store/node.h"

namespace vdisk::fuse {

// Shows the store's disks and snapshots as files in `folder`. Returns, with all writes synced,
// after SIGINT, SIGTERM, SIGHUP or an unmount. Once for a process.
Status mount(const std::string& store, const std::string& folder, const node::Options& options);

}  // namespace vdisk::fuse
