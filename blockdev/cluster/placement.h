// Decides on which nodes and drives the replicas of an extent group belong. These functions do no
// I/O. Every node gets the same answers from the same NodeStates, so repairs need no coordinator.
#pragma once

#include "blockdev/cluster/node_directory.h"

namespace vdisk::blockdev {

using vdiskmap::Replica;
using Replicas = std::vector<Replica>;

// The free space that a new replica needs on its drive.
struct SpaceNeed {
  SpacePriority priority = SpacePriority::kData;
  uint64_t bytes = FreeSpace::kBytesPerLook;
};

// Returns null if none of the replicas is on that node.
const Replica* replica_on(NodeId node, const Replicas& replicas);

// Adds replicas to `chosen` until it has `count`, or no other node is up and has free space. It
// prefers the zones that have the fewest so far. `seed` spreads groups over the nodes, and the
// `excluded` nodes get no replica.
void add_places(const NodeStates& node_states, uint64_t seed, SpaceNeed need, size_t count,
                const std::vector<NodeId>& excluded, Replicas& chosen);

// Returns a drive of the node that has the free space, chosen by `seed`, or none.
DriveId drive_for(const NodeState& node, uint64_t seed, SpaceNeed need);

// Ordered from worst to best. A replica can be read if it is at least kLeaving.
enum class ReplicaState : uint8_t {
  kLost,     // Its node is not a member, or its drive has failed.
  kAbsent,   // Its node has been silent for `absence`, or is down and takes no data.
  kSilent,   // Its node is down, and may be back soon.
  kLeaving,  // Its node is up and being drained, or its drive can only be read.
  kGood,
};
ReplicaState state_of(const NodeStates& node_states, const Replica& replica,
                      std::chrono::milliseconds absence);
// Whether the replica's node or drive has been removed. A drive that has only failed may come back.
bool is_removed(const NodeStates& node_states, const Replica& replica);

struct PlannedRepair {
  NodeId by;                // The node that carries the repair out, and gets the new replica.
  NodeId replaces;          // The node whose replica is dropped, if any.
  bool only_drops = false;  // The group has enough good replicas, so no new one is made.
  size_t readable = 0;      // How many replicas can be read now.
};
// Returns the next step toward the replicas that a sealed group should have, if one is possible.
std::optional<PlannedRepair> plan_repair(const NodeStates& node_states, GroupId group,
                                         const Replicas& replicas, uint64_t bytes,
                                         std::chrono::milliseconds absence);

// Returns the fullest node, not in `except`, whose replica could move to `node` without crowding a
// zone more. Returns none if `node` has a replica already, or if some replica's node is down.
std::optional<NodeId> replaceable_by(const NodeStates& node_states, NodeId node,
                                     const Replicas& replicas,
                                     const std::vector<NodeId>& except = {});

// The fraction of the node's capacity that is free, from 0 to 1.
double free_fraction(const NodeState& node);

}  // namespace vdisk::blockdev
