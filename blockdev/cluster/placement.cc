#include "blockdev/cluster/placement.h"

#include <algorithm>
#include <set>

#include "base/checksum.h"

namespace vdisk::blockdev {
namespace {

uint64_t lot(uint64_t seed, uint64_t id) {
  return checksum({reinterpret_cast<const char*>(&id), sizeof id}, seed);
}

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

// Moves a copy out of a zone that has another, if a zone has none.
std::optional<Repair> plan_spreading(const NodeStates& node_states, GroupId group,
                                     const Replicas& replicas, uint64_t bytes) {
  for (const Replica& crowded : replicas) {
    if (in_zone_of(node_states, *node_states.find(crowded.node), replicas) == 0) continue;
    Replicas moved = without(crowded.node, replicas);
    add_places(node_states, group.value, {SpacePriority::kData, bytes}, replicas.size(),
               {crowded.node}, moved);
    if (moved.size() == replicas.size() &&
        in_zone_of(node_states, *node_states.find(moved.back().node), moved) == 0) {
      return Repair{moved.back().node, crowded.node, false, replicas.size()};
    }
  }
  return std::nullopt;
}

}  // namespace

const Replica* replica_on(NodeId node, const Replicas& replicas) {
  const auto found = std::ranges::find(replicas, node, &Replica::node);
  return found == replicas.end() ? nullptr : &*found;
}

DriveId drive_for(const NodeState& node, uint64_t seed, Need need) {
  if (!node.is_up || !node.takes_data || !node.report) return {};
  DriveId best;
  for (const calls::DriveReport& drive : node.report->drives) {
    const uint64_t room =
        need.priority == SpacePriority::kData ? drive.room_for_data : drive.room_for_trims;
    // The node itself knows whether a copy fits in what it keeps for those.
    if (!drive.works || (need.priority != SpacePriority::kCopy && room < need.bytes)) continue;
    if (!best || lot(seed, drive.id.value) > lot(seed, best.value)) best = drive.id;
  }
  return best;
}

void add_places(const NodeStates& node_states, uint64_t seed, Need need, size_t count,
                const std::vector<NodeId>& shunned, Replicas& chosen) {
  while (chosen.size() < count) {
    const auto rank = [&](const NodeState& node) {
      return std::tuple(
          -static_cast<int>(in_zone_of(node_states, node, chosen)),
          static_cast<bool>(drive_for(node, seed, {SpacePriority::kData, need.bytes})),
          lot(seed, node.id.value));
    };
    const NodeState* best = nullptr;
    for (const NodeState& node : node_states.nodes) {
      if (replica_on(node.id, chosen) != nullptr || std::ranges::count(shunned, node.id) > 0)
        continue;
      if (drive_for(node, seed, need) && (best == nullptr || rank(node) > rank(*best)))
        best = &node;
    }
    if (best == nullptr) return;
    const DriveId roomy = drive_for(*best, seed, {SpacePriority::kData, need.bytes});
    chosen.push_back({best->id, roomy ? roomy : drive_for(*best, seed, need)});
  }
}

CopyState state_of(const NodeStates& node_states, const Replica& replica,
                   std::chrono::milliseconds absence) {
  const NodeState* const node = node_states.find(replica.node);
  if (node == nullptr) return CopyState::kLost;
  if (!node->is_up) {
    return node->silence >= absence || !node->takes_data ? CopyState::kAbsent : CopyState::kSilent;
  }
  if (node->report) {
    const std::vector<calls::DriveReport>& drives = node->report->drives;
    const auto drive = std::ranges::find(drives, replica.drive, &calls::DriveReport::id);
    if (drive == drives.end() || !drive->is_readable()) return CopyState::kLost;
    if (!drive->works) return CopyState::kLeaving;
  }
  return node->takes_data ? CopyState::kGood : CopyState::kLeaving;
}

bool is_gone_for_good(const NodeStates& node_states, const Replica& replica) {
  const NodeState* const node = node_states.find(replica.node);
  if (node == nullptr) return true;
  if (!node->is_up) return node->is_leaving;
  return node->report &&
         std::ranges::count(node->report->drives, replica.drive, &calls::DriveReport::id) == 0;
}

std::optional<Repair> plan_repair(const NodeStates& node_states, GroupId group,
                                  const Replicas& replicas, uint64_t bytes,
                                  std::chrono::milliseconds absence) {
  const auto state = [&](const Replica& replica) {
    return state_of(node_states, replica, absence);
  };
  const auto count = [&](CopyState wanted) -> size_t {
    return std::ranges::count(replicas, wanted, state);
  };
  const size_t readable = count(CopyState::kGood) + count(CopyState::kLeaving);
  if (readable == 0) return std::nullopt;
  if (count(CopyState::kGood) == replicas.size() &&
      replicas.size() >= node_states.wanted_copies()) {
    return plan_spreading(node_states, group, replicas, bytes);
  }

  Replicas staying;
  std::vector<NodeId> shunned;
  const Replica* going = nullptr;
  for (const Replica& replica : replicas) {
    if (state(replica) == CopyState::kGood || state(replica) == CopyState::kSilent) {
      staying.push_back(replica);
      continue;
    }
    if (state(replica) == CopyState::kAbsent) shunned.push_back(replica.node);
    if (going == nullptr || state(replica) < state(*going)) going = &replica;
  }
  if (count(CopyState::kGood) >= node_states.wanted_copies()) {
    if (going == nullptr) return std::nullopt;
    return Repair{std::ranges::find(staying, CopyState::kGood, state)->node, going->node, true,
                  readable};
  }
  const size_t before = staying.size();
  add_places(node_states, group.value, {SpacePriority::kData, bytes},
             std::min(before + 1, node_states.wanted_copies()), shunned, staying);
  if (staying.size() == before) return std::nullopt;
  const NodeId by = staying.back().node;
  if (replica_on(by, replicas) != nullptr)
    return Repair{by, by, false, readable};  // On another drive.
  // A copy that may yet be read is given up only for a third.
  const bool replaces = going != nullptr && (state(*going) == CopyState::kLost ||
                                             replicas.size() >= vdiskmap::kMostCopies);
  return Repair{by, replaces ? going->node : NodeId(), false, readable};
}

double share_free(const NodeState& node) {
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
  const NodeState* const taker = node_states.find(node);
  const NodeState* best = nullptr;
  for (const Replica& replica : replicas) {
    const NodeState* const giver = node_states.find(replica.node);
    if (taker == nullptr || giver == nullptr || !giver->is_up || giver == taker)
      return std::nullopt;
    const Replicas rest = without(replica.node, replicas);
    if (in_zone_of(node_states, *taker, rest) > in_zone_of(node_states, *giver, rest)) continue;
    if (std::ranges::count(except, giver->id) > 0) continue;
    if (best == nullptr || share_free(*giver) < share_free(*best)) best = giver;
  }
  return best != nullptr ? std::optional(best->id) : std::nullopt;
}

}  // namespace vdisk::blockdev
