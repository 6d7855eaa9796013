// Where copies belong. These only compute, and give each node the same answer from the same census.
#pragma once

#include "blockdev/cluster/node_directory.h"

namespace vdisk::blockdev {

using vdiskmap::Replica;
using Replicas = std::vector<Replica>;

// What a copy needs of a drive.
struct Need {
  SpacePriority priority = SpacePriority::kData;
  uint64_t bytes = FreeSpace::kBytesPerLook;
};

// Null if the node has none of them.
const Replica* replica_on(NodeId node, const Replicas& replicas);

// Adds to `chosen` until there are `count`, or no more nodes that are up and have room: first those
// in zones that have none. `seed` spreads groups over the nodes, and `shunned` get none.
void add_places(const NodeStates& node_states, uint64_t seed, Need need, size_t count,
                const std::vector<NodeId>& shunned, Replicas& chosen);

// A drive of the node that has room, chosen by `seed`; or none.
DriveId drive_for(const NodeState& node, uint64_t seed, Need need);

enum class CopyState : uint8_t {
  kLost,    // Its node is no member, or its drive has failed.
  kAbsent,  // Its node has been silent for long, or is down and being drained.
  kSilent,
  kLeaving,  // Its node is up and being drained, or its drive can only be read.
  kGood,
};
CopyState state_of(const NodeStates& node_states, const Replica& replica,
                   std::chrono::milliseconds absence);
// Unlike a copy whose drive has failed and may be put back: its node or its drive has been removed.
bool is_gone_for_good(const NodeStates& node_states, const Replica& replica);

struct Repair {
  NodeId by;
  NodeId instead_of;  // Whose copy goes; none if the new one is one more.
  bool only_drops = false;
  size_t copies = 0;  // That can be read now.
};
// The next step toward the copies that a sealed group should have, if one can be taken.
std::optional<Repair> plan_repair(const NodeStates& node_states, GroupId group,
                                  const Replicas& replicas, uint64_t bytes,
                                  std::chrono::milliseconds absence);

// The copy that one on `node` could replace with no loss of zones: the fullest node's.
std::optional<NodeId> replaceable_by(const NodeStates& node_states, NodeId node,
                                     const Replicas& replicas,
                                     const std::vector<NodeId>& except = {});

// From 0 to 1.
double share_free(const NodeState& node);

}  // namespace vdisk::blockdev
