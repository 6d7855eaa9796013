// The commands of a store that this process holds.
#pragma once

#include <memory>

#include "node/control/control.h"
#include "node/folder/store_folder.h"
#include "node/health/monitor.h"
#include "node/store/node.h"

namespace vdisk::node {

// The calls act directly on `node`. `serving` says whether this process is a server, for status().
// The first three arguments must outlive the result.
std::unique_ptr<Control> make_local_control(const StoreFolder& folder, Node& node,
                                            HealthMonitor& health, bool serving);

}  // namespace vdisk::node
