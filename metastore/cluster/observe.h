// Builds a ClusterView from the parts of a running node.
#pragma once

#include "metastore/cluster/cluster_view.h"
#include "metastore/cluster/coordinator.h"

namespace vdisk::metastore {

// Uses only what the node knows already, and sends no message.
ClusterView observe(const ClusterAccess& access, NodeId self, Driver& driver,
                    Coordinator& coordinator, CopyCheck& check, const Clock& clock);

}  // namespace vdisk::metastore
