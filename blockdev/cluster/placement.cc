#include "blockdev/cluster/placement.h"

#include <algorithm>
#include <set>

#include "base/checksum.h"

namespace vdisk::blockdev {
namespace {

// Rendezvous hashing: for each seed, the candidate with the highest weight is chosen.
uint64_t rendezvous_weight(uint64_t seed, uint64_t id) {
  return checksum({reinterpret_cast<const char*>(&id), sizeof id}, seed);
}

// How many of the replicas are on other nodes of this node's zone.
size_t in_zone_of(const NodeStates& node_states, const NodeState& node, const Replicas& replicas) {
  return std::ranges::count_if(replicas, [&](const Replica& replica) {
    const NodeState* const other = node_states.find(replica.node);
    return other != nullptr && other != &node && !node.zone.empty() && other->zone == node.zone;
  });
}

Replicas without(NodeId node, Replicas replicas) {
  std::erase_if(replicas, [&](const Replica& replica) { return replica.node == node; });
  return replicas;
}

// Moves a replica out of a zone that has several, if a zone that has none can take it.
std::optional<PlannedRepair> plan_zone_move(const NodeStates& node_states, GroupId group,
                                            const Replicas& replicas, uint64_t bytes) {
  for (const Replica& crowded : replicas) {
    if (in_zone_of(node_states, *node_states.find(crowded.node), replicas) == 0) continue;
    Replicas moved = without(crowded.node, replicas);
    add_places(node_states, group.value, {SpacePriority::kData, bytes}, replicas.size(),
               {crowded.node}, moved);
    if (moved.size() == replicas.size() &&
        in_zone_of(node_states, *node_states.find(moved.back().node), moved) == 0) {
      return PlannedRepair{moved.back().node, crowded.node, false, replicas.size()};
    }
  }
  return std::nullopt;
}

}  // namespace

const Replica* replica_on(NodeId node, const Replicas& replicas) {
  const auto found = std::ranges::find(replicas, node, &Replica::node);
  return found == replicas.end() ? nullptr : &*found;
}

DriveId drive_for(const NodeState& node, uint64_t seed, SpaceNeed need) {
  if (!node.is_up || !node.takes_data || !node.report) return {};
  DriveId best;
  for (const calls::DriveReport& drive : node.report->drives) {
    const uint64_t free_bytes =
        need.priority == SpacePriority::kData ? drive.free_for_data : drive.free_for_trims;
    // The report does not show the space that is kept for kCopy, so the node itself checks that.
    if (!drive.works || (need.priority != SpacePriority::kCopy && free_bytes < need.bytes))
      continue;
    if (!best || rendezvous_weight(seed, drive.id.value) > rendezvous_weight(seed, best.value))
      best = drive.id;
  }
  return best;
}

void add_places(const NodeStates& node_states, uint64_t seed, SpaceNeed need, size_t count,
                const std::vector<NodeId>& excluded, Replicas& chosen) {
  while (chosen.size() < count) {
    const auto rank = [&](const NodeState& node) {
      return std::tuple(
          -static_cast<int>(in_zone_of(node_states, node, chosen)),
          static_cast<bool>(drive_for(node, seed, {SpacePriority::kData, need.bytes})),
          rendezvous_weight(seed, node.id.value));
    };
    const NodeState* best = nullptr;
    for (const NodeState& node : node_states.nodes) {
      if (replica_on(node.id, chosen) != nullptr || std::ranges::count(excluded, node.id) > 0)
        continue;
      if (drive_for(node, seed, need) && (best == nullptr || rank(node) > rank(*best)))
        best = &node;
    }
    if (best == nullptr) return;
    const DriveId with_space = drive_for(*best, seed, {SpacePriority::kData, need.bytes});
    chosen.push_back({best->id, with_space ? with_space : drive_for(*best, seed, need)});
  }
}

ReplicaState state_of(const NodeStates& node_states, const Replica& replica,
                      std::chrono::milliseconds absence) {
  const NodeState* const node = node_states.find(replica.node);
  if (node == nullptr) return ReplicaState::kLost;
  if (!node->is_up) {
    return node->silence >= absence || !node->takes_data ? ReplicaState::kAbsent
                                                         : ReplicaState::kSilent;
  }
  if (node->report) {
    const std::vector<calls::DriveReport>& drives = node->report->drives;
    const auto drive = std::ranges::find(drives, replica.drive, &calls::DriveReport::id);
    if (drive == drives.end() || !drive->is_readable()) return ReplicaState::kLost;
    if (!drive->works) return ReplicaState::kLeaving;
  }
  return node->takes_data ? ReplicaState::kGood : ReplicaState::kLeaving;
}

bool is_removed(const NodeStates& node_states, const Replica& replica) {
  const NodeState* const node = node_states.find(replica.node);
  if (node == nullptr) return true;
  if (!node->is_up) return node->is_leaving;
  return node->report &&
         std::ranges::count(node->report->drives, replica.drive, &calls::DriveReport::id) == 0;
}

std::optional<PlannedRepair> plan_repair(const NodeStates& node_states, GroupId group,
                                         const Replicas& replicas, uint64_t bytes,
                                         std::chrono::milliseconds absence) {
  const auto state = [&](const Replica& replica) {
    return state_of(node_states, replica, absence);
  };
  const auto count = [&](ReplicaState wanted) -> size_t {
    return std::ranges::count(replicas, wanted, state);
  };
  const size_t readable = count(ReplicaState::kGood) + count(ReplicaState::kLeaving);
  if (readable == 0) return std::nullopt;
  if (count(ReplicaState::kGood) == replicas.size() &&
      replicas.size() >= node_states.wanted_replicas()) {
    return plan_zone_move(node_states, group, replicas, bytes);
  }

  Replicas staying;
  std::vector<NodeId> excluded;
  const Replica* going = nullptr;
  for (const Replica& replica : replicas) {
    if (state(replica) == ReplicaState::kGood || state(replica) == ReplicaState::kSilent) {
      staying.push_back(replica);
      continue;
    }
    if (state(replica) == ReplicaState::kAbsent) excluded.push_back(replica.node);
    if (going == nullptr || state(replica) < state(*going)) going = &replica;
  }
  if (count(ReplicaState::kGood) >= node_states.wanted_replicas()) {
    if (going == nullptr) return std::nullopt;
    return PlannedRepair{std::ranges::find(staying, ReplicaState::kGood, state)->node, going->node,
                         true, readable};
  }
  const size_t before = staying.size();
  add_places(node_states, group.value, {SpacePriority::kData, bytes},
             std::min(before + 1, node_states.wanted_replicas()), excluded, staying);
  if (staying.size() == before) return std::nullopt;
  const NodeId by = staying.back().node;
  if (replica_on(by, replicas) != nullptr)
    return PlannedRepair{by, by, false,
                         readable};  // The replica moves to another drive of its node.
  // A replica that may still be readable is dropped only if the group would otherwise have too
  // many.
  const bool drops_one = going != nullptr && (state(*going) == ReplicaState::kLost ||
                                              replicas.size() >= vdiskmap::kMostCopies);
  return PlannedRepair{by, drops_one ? going->node : NodeId(), false, readable};
}

double free_fraction(const NodeState& node) {
  double free = 0;
  double capacity = 1;
  for (const calls::DriveReport& drive : node.report.value_or(calls::NodeReport()).drives) {
    free += static_cast<double>(drive.free);
    capacity += drive.works ? static_cast<double>(drive.capacity) : 0;
  }
  return free / capacity;
}

std::optional<NodeId> replaceable_by(const NodeStates& node_states, NodeId node,
                                     const Replicas& replicas, const std::vector<NodeId>& except) {
  const NodeState* const recipient = node_states.find(node);
  const NodeState* best = nullptr;
  for (const Replica& replica : replicas) {
    const NodeState* const donor = node_states.find(replica.node);
    if (recipient == nullptr || donor == nullptr || !donor->is_up || donor == recipient)
      return std::nullopt;
    const Replicas rest = without(replica.node, replicas);
    if (in_zone_of(node_states, *recipient, rest) > in_zone_of(node_states, *donor, rest)) continue;
    if (std::ranges::count(except, donor->id) > 0) continue;
    if (best == nullptr || free_fraction(*donor) < free_fraction(*best)) best = donor;
  }
  return best != nullptr ? std::optional(best->id) : std::nullopt;
}

}  // namespace vdisk::blockdev
