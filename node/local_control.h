#pragma once

#include <memory>

#include "node/control.h"
#include "node/health/monitor.h"
#include "node/node.h"
#include "node/store_folder.h"

namespace vdisk::node {

// The commands, on a node in this process. `serving` is what status reports.
std::unique_ptr<Control> make_local_control(const StoreFolder& folder, Node& node,
                                            HealthMonitor& health, bool serving);

}  // namespace vdisk::node
