#pragma once

#include <memory>

#include "node/control/control.h"
#include "node/folder/store_folder.h"
#include "node/health/monitor.h"
#include "node/store/node.h"

namespace vdisk::node {

// The commands, on a node in this process. `serving` is what status reports.
std::unique_ptr<Control> make_local_control(const StoreFolder& folder, Node& node,
                                            HealthMonitor& health, bool serving);

}  // namespace vdisk::node
