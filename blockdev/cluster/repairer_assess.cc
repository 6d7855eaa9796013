// Measures how well the data is replicated, and how much the nodes' repairs have left to copy.
#include <algorithm>

#include "base/text.h"
#include "blockdev/cluster/repairer.h"

namespace vdisk::blockdev {

calls::NodeProblems Repairer::own_problems() {
  calls::NodeProblems problems{{}, waiting_count_};
  for (const extentstore::Drive* drive : directory_.own_drives()) {
    if (std::string problem = drive->state().problem; !problem.empty())
      problems.drives.push_back(std::move(problem));
  }
  return problems;
}

void Repairer::add_problems(const std::map<NodeId, Error>& silent, DataHealth& health) {
  for (const auto& [node, cause] : silent) {
    const std::string named = "node " + quote(directory_.name_of(node)) + ": ";
    health.silent.push_back(node);
    health.silence_causes[node] =
        cause.message.substr(cause.message.starts_with(named) ? named.size() : 0);
  }
  health.damaged_copies = waiting_count_;
  const NodeStates node_states = directory_.node_states();
  std::vector<std::pair<const NodeState*, PendingCall<calls::Problems>>> asked;
  for (const NodeState& node : node_states.nodes) {
    if (node.is_up && node.id != node_states.self && !silent.contains(node.id))
      asked.emplace_back(&node, PendingCall(directory_.peers(), node.id, calls::Problems()));
  }
  for (auto& [node, one] : asked) {
    const auto problems = one.finish();
    calls::NodeProblems found = problems.value_or(calls::NodeProblems());
    // A node that runs release 0.1.0 does not answer the call, so only its report tells of its
    // drives.
    if (!problems && !std::ranges::all_of(node->report.value_or(calls::NodeReport()).drives,
                                          &calls::DriveReport::works))
      found.drives.emplace_back("a drive has failed; see 'vdisk status' there");
    for (const std::string& drive : found.drives)
      health.drive_problems.push_back(
          fmt::format("node {}: {}", quote(node->name), one_line(drive)));
    health.damaged_copies += found.damaged_replicas;
  }
}

Result<Repairer::GroupCounts> Repairer::count_groups(const NodeStates& node_states) {
  GroupCounts counted{{}, {}, digest_of(node_states, options_.absence), schedule_.requests()};
  DataHealth& health = counted.health;
  health.wanted_copies = node_states.wanted_replicas();
  VDISK_TRY(map_.for_each([&](GroupId id, const vdiskmap::GroupRecord& record) {
    const auto is_readable = [&](const Replica& replica) {
      return state_of(node_states, replica, {}) >= ReplicaState::kLeaving;
    };
    const size_t readable = std::ranges::count_if(record.replicas, is_readable);
    const uint64_t bytes = groups_.bytes(id, record).value_or(0);
    // An empty group holds nothing that is needed, nor does one that gc is still filling or has
    // given up on.
    const bool counts = record.sealed_at ? *record.sealed_at > 0 : static_cast<bool>(record.author);
    for (const Replica& replica : record.replicas) {
      DataHealth::Share& share = health.nodes[replica.node];
      ++share.groups;
      share.bytes += bytes;
      if (counts && readable == (is_readable(replica) ? 1 : 0)) ++share.only_here;
    }
    if (!counts) return Status();
    ++health.groups;
    health.degraded += readable < health.wanted_copies ? 1 : 0;
    health.one_copy += readable == 1 && health.wanted_copies > 1 ? 1 : 0;
    health.unreadable += readable == 0 ? 1 : 0;
    if (const auto repair = plan_repair(node_states, id, record.replicas, bytes, options_.absence))
      counted.to_copy[repair->by] += bytes;
    return Status();
  }));
  // The time grows with the number of groups, so that counting takes a fixed share of a core. While
  // repairs run, or trouble might go unannounced, the counts are kept for much less long.
  constexpr uint64_t kMostAlwaysCounted = 1000;
  const bool is_quiet =
      health.degraded == 0 && counted.to_copy.empty() && schedule_.do_all_nodes_request();
  if (health.groups > kMostAlwaysCounted) {
    counted.good_until =
        clock_.since_boot() + quiet_scan_interval(health.groups) / (is_quiet ? 4 : 200);
  }
  return counted;
}

Result<DataHealth> Repairer::assess() { return assess(/*may_repeat_counts=*/false); }
Result<DataHealth> Repairer::assess_cheaply() { return assess(/*may_repeat_counts=*/true); }

Result<DataHealth> Repairer::assess(bool may_repeat_counts) {
  const std::map<NodeId, Error> silent = directory_.refresh();
  const NodeStates node_states = directory_.node_states();
  MutexLock lock(counts_mutex_);
  GroupCounts counted = last_counts_;
  lock.unlock();
  if (!may_repeat_counts || clock_.since_boot() >= counted.good_until ||
      counted.digest != digest_of(node_states, options_.absence) ||
      counted.scan_requests != schedule_.requests()) {
    counted = VDISK_TRY(count_groups(node_states));
    const MutexLock storing(counts_mutex_);
    last_counts_ = counted;
  }
  DataHealth health = std::move(counted.health);
  std::map<NodeId, uint64_t>& to_copy = counted.to_copy;
  add_problems(silent, health);
  for (const NodeState& node : node_states.nodes) {
    const calls::NodeReport report = node.report.value_or(calls::NodeReport());
    for (const calls::DriveReport& drive : report.drives)
      health.nodes[node.id].free += drive.free_for_data;
    const uint64_t rate = report.repair_rate > 0 ? report.repair_rate : options_.repair_rate;
    health.repair_bytes += to_copy[node.id];
    health.repair_seconds = std::max(health.repair_seconds, (to_copy[node.id] + rate - 1) / rate);
  }
  return health;
}

}  // namespace vdisk::blockdev
