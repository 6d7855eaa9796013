#pragma once

#include "metastore/cluster/cluster_view.h"
#include "metastore/cluster/coordinator.h"

namespace vdisk::metastore {

// From what the node knows already. It asks nobody.
ClusterView observe(const ClusterAccess& access, NodeId self, Driver& driver,
                    Coordinator& coordinator, CopyCheck& check);

}  // namespace vdisk::metastore
