#pragma once

#include "base/result.h"
#include "blockdev/cluster/data_health.h"
#include "metastore/cluster/cluster_view.h"

namespace vdisk::node {

// Fails with kRefused if draining or removing `node` now would put data at risk.
Status check_departure(const metastore::ClusterView& cluster, const blockdev::DataHealth& data,
                       NodeId node);

}  // namespace vdisk::node
