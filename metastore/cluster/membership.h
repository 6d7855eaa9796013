// The changes that an operator makes to a layout. Each may be made twice.
#pragma once

#include "metastore/frsm/layout.h"

namespace vdisk::metastore {

// Adds the member, or gives it a new name, zone and address. It may have the name or address of
// another only if that one is leaving.
Status put_member(frsm::Layout& layout, const frsm::Member& member);

// By name or id. It refuses a name that a node shares with its replacement.
Result<NodeId> find_member(const frsm::Layout& layout, const std::string& name);

// Refuses to leave fewer than three nodes for the replicas, unless `force`, and ever to leave none.
Status set_standing(frsm::Layout& layout, NodeId node, frsm::Standing standing, bool force);

}  // namespace vdisk::metastore
