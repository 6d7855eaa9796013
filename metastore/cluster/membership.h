// The changes that an operator makes to a layout. Each is idempotent, as Registry::edit requires.
#pragma once

#include "metastore/frsm/layout.h"

namespace vdisk::metastore {

// Adds the member, or updates its name, zone and address. It may share a name or an address only
// with a member that is leaving.
Status put_member(frsm::Layout& layout, const frsm::Member& member);

// Finds a member by its name or id. Refuses a name that a node shares with its replacement.
Result<NodeId> find_member(const frsm::Layout& layout, const std::string& name);

// Refuses to leave fewer than three members that take data, unless `force` is set. Always refuses
// to leave none.
Status set_member_state(frsm::Layout& layout, NodeId node, frsm::MemberState state, bool force);

}  // namespace vdisk::metastore
