// The FUSE front end, which 'vdisk mount' runs. To follow a request, start in operations.cc.
#pragma once

#include <string>

#include "node/store/node.h"

namespace vdisk::fuse {

// Shows the store's disks and snapshots as files in `folder`. It returns, with all writes synced,
// after SIGINT, SIGTERM, SIGHUP or an unmount. Call it only once in a process.
Status mount(const std::string& store, const std::string& folder, const node::Options& options);

}  // namespace vdisk::fuse
