#include "blockdev/cluster/repairer.h"

#include <algorithm>

namespace vdisk::blockdev {
namespace {

using namespace std::chrono_literals;

constexpr size_t kMostTasks = 1024;
// A node takes replicas from another if its free fraction exceeds the other's by this much.
constexpr double kUneven = 0.1;
// A group gets a replica on this node only after its clients have lately read this much of it.
constexpr uint64_t kWorthMoving = 4 * kMiB;
constexpr auto kDecayInterval = 60s;
// Without this pause, damage that no replica can repair would cost a whole check at each read.
constexpr auto kBetweenRepairs = 60s;

// Returns a value that changes whenever the state of some replica may have changed.
std::string digest_of(const NodeStates& node_states, std::chrono::milliseconds absence) {
  std::string digest;
  for (const NodeState& node : node_states.nodes) {
    FieldWriter{digest}(node.id, node.incarnation, node.takes_data, node.is_up,
                        node.silence >= absence, node.zone);
    for (const calls::DriveReport& drive : node.report.value_or(calls::NodeReport()).drives) {
      FieldWriter{digest}(drive.works, drive.is_readable(),
                          drive.free_for_data >= FreeSpace::kBytesPerLook);
    }
  }
  return digest;
}

}  // namespace

Repairer::Repairer(SharedReadState& read_state, ClusterGroupStore& groups, GarbageBudget& budget,
                   const Options& options)
    : map_(read_state.map),
      directory_(read_state.directory),
      replica_server_(read_state.replica_server),
      read_state_(read_state),
      groups_(groups),
      budget_(budget),
      clock_(read_state.clock),
      options_(options) {}

void Repairer::add_handlers(RpcHandlers& handlers) {
  handlers.add<calls::RecentReadBytes>(
      [this](NodeId, const calls::RecentReadBytes& request, auto) -> Result<uint64_t> {
        return read_state_.recent_reads.bytes_by_group()[request.group];
      });
  handlers.add<calls::Problems>(
      [this](NodeId, const auto&, auto) { return Result<calls::NodeProblems>(own_problems()); });
}

Status Repairer::run_due_work(const Pace& pace) {
  replica_server_.files().close_on_failed_drives();
  repair_suspects(pace);
  const auto now = clock_.since_boot();
  if (now >= decay_at_) {
    decay_at_ = now + kDecayInterval;
    read_state_.recent_reads.decay();
  }
  std::string digest = digest_of(directory_.node_states(), options_.absence);
  if (now < scan_at_ && digest == digest_seen_) {
    move_busiest_here(pace);
    return {};
  }
  digest_seen_ = std::move(digest);
  scan_at_ = now + 1s;
  if (VDISK_TRY(scan_and_repair(pace))) scan_at_ = {};
  Status failure = std::exchange(unreported_, {});
  if (failure || now < report_at_) return {};
  report_at_ = now + 1min;
  return failure;
}

void Repairer::scan_group(const NodeStates& node_states, GroupId id,
                          const vdiskmap::GroupRecord& record, ScanResult& found) {
  const NodeState* const self = node_states.find(node_states.self);
  const Replica* const own = replica_on(node_states.self, record.replicas);
  found.holds_data = found.holds_data || own != nullptr;
  const auto is_good = [&](const Replica& replica) {
    return state_of(node_states, replica, {}) == ReplicaState::kGood;
  };
  const bool is_well = record.replicas.size() >= node_states.wanted_replicas() &&
                       std::ranges::all_of(record.replicas, is_good);
  found.is_troubled = found.is_troubled || !is_well;
  if (!record.sealed_at) {
    // Only a sealed group can be repaired, and its writer seals it. If the writer has gone, gc
    // does, and counting a release makes gc run soon.
    if (own != nullptr && !is_good(*own)) budget_.count_release();
    return;
  }
  if (own != nullptr) {
    const auto drive = groups_.local_space().drives().find(own->drive);
    const uint64_t least = bytes_of(record, *record.sealed_at) - extentstore::kRecordHeaderSize;
    if (drive && (*drive)->group_bytes(id).value_or(least) < least)
      replica_server_.suspects().add(id, node_states.self);
  }

  const auto repair = plan_repair(node_states, id, record.replicas,
                                  bytes_of(record, *record.sealed_at), options_.absence);
  if (repair && repair->by == node_states.self) {
    found.tasks.emplace(repair->readable, Task{id, *repair});
    if (found.tasks.size() > kMostTasks) found.tasks.erase(std::prev(found.tasks.end()));
  }
  if (repair || !is_well || self == nullptr || !drive_for(*self, 0, {}) ||
      found.rebalancing.size() == kMostTasks)
    return;
  const auto donor = replaceable_by(node_states, node_states.self, record.replicas);
  if (donor && free_fraction(*node_states.find(*donor)) + kUneven < free_fraction(*self))
    found.rebalancing.emplace_back(id, *donor);
}

Result<Repairer::ScanResult> Repairer::scan(const NodeStates& node_states) {
  std::set<std::pair<GroupId, DriveId>> files;
  for (const extentstore::Drive* drive : groups_.local_space().drives().all()) {
    if (!drive->check_writable()) continue;  // Nothing on it could be removed.
    for (const auto& [path, id] :
         drive->list_groups().value_or(std::vector<std::pair<std::string, GroupId>>())) {
      if (id) files.emplace(id, drive->id());
    }
  }
  ScanResult found;
  VDISK_TRY(map_.for_each([&](GroupId id, const vdiskmap::GroupRecord& record) {
    if (const Replica* const own = replica_on(node_states.self, record.replicas))
      files.erase({id, own->drive});
    scan_group(node_states, id, record, found);
    return Status();
  }));
  for (const auto& [id, drive] : files) found.unlisted.insert(id);
  return found;
}

Result<bool> Repairer::scan_and_repair(const Pace& pace) {
  directory_.refresh();
  const NodeStates node_states = directory_.node_states();
  const auto began = clock_.since_boot();
  const ScanResult found = VDISK_TRY(scan(node_states));
  // A node that takes data may get a replica at any moment, and so counts as holding data.
  const NodeState* const self = node_states.find(node_states.self);
  holds_data_ = found.holds_data || (self != nullptr && self->takes_data);
  const std::chrono::microseconds least_rest =
      found.is_troubled || !found.unlisted.empty() ? 1s : 10s;
  scan_at_ = clock_.since_boot() + std::max(least_rest, 20 * (clock_.since_boot() - began));

  bool changed = false;
  const std::string digest = digest_of(node_states, options_.absence);
  // A more urgent repair can only come from a change of the nodes' states, so that ends this round.
  const auto is_current = [&] {
    return digest_of(directory_.node_states(), options_.absence) == digest;
  };
  for (const auto& [readable, task] : found.tasks) {
    VDISK_TRY(pace(0, true));
    if (!is_current()) return true;
    const Status done = carry_out(task, pace);
    changed = changed || done;
    // These errors mean that another node has gone down, or has made the change first.
    const bool is_expected = done.is(Code::kUnavailable) || done.is(Code::kBusy) ||
                             done.is(Code::kConflict) || done.is(Code::kNotFound);
    if (!done && !is_expected)
      unreported_ = fail_in("extent group " + format_id(task.group.value), done.error());
  }
  if (self == nullptr) return changed;  // A removed node's files are left as they are.
  for (const GroupId id : found.unlisted) {
    VDISK_TRY(replica_server_.remove_unlisted(id));
  }
  for (const auto& [id, donor] : found.rebalancing) {
    VDISK_TRY(pace(0, true));
    directory_.refresh();
    const NodeStates now = directory_.node_states();
    if (changed || !is_current() ||
        free_fraction(*now.find(donor)) + kUneven >= free_fraction(*now.find(now.self)))
      break;
    if (is_read_less_at(donor, id, kWorthMoving) && build_replica(id, donor, false, pace))
      scan_at_ = {};
  }
  return changed;
}

Status Repairer::carry_out(const Task& task, const Pace& pace) {
  const auto& [group, repair] = task;
  if (!repair.only_drops) return build_replica(group, repair.replaces, repair.readable == 1, pace);
  // The replica to be dropped may be the only one that has some block intact, so those that stay
  // are verified and repaired first.
  const calls::RepairReplica check{{}, group, 0, 0, {}, true, true};
  const NodeStates node_states = directory_.node_states();
  const Replicas replicas = VDISK_TRY(map_.get(group)).replicas;
  for (const Replica& replica : replicas) {
    if (state_of(node_states, replica, {}) != ReplicaState::kGood) continue;
    VDISK_TRY(replica.node == node_states.self
                  ? replica_server_.repair_replica(check, pace)
                  : call_peer(directory_.peers(), replica.node, check));
  }
  VDISK_TRY(map_.drop_replica(group, repair.replaces, directory_.node_states().wanted_replicas()));
  // If this call fails, that node's next scan removes the file.
  best_effort(call_peer(directory_.peers(), repair.replaces, calls::RemoveUnlisted{{}, group}));
  return {};
}

Status Repairer::build_replica(GroupId group, NodeId replaces, bool is_urgent, const Pace& pace) {
  const auto began = clock_.since_boot();
  uint64_t bytes = 0;
  const Pace throttled = [&](uint64_t more, bool may_wait) {
    const auto due = began + std::chrono::microseconds(std::exchange(bytes, bytes + more) *
                                                       1000000 / options_.repair_rate);
    if (!is_urgent && due > clock_.since_boot()) clock_.sleep(due - clock_.since_boot());
    return pace(more, may_wait);
  };
  VDISK_TRY(replica_server_.repair_replica({{}, group, 0, 0, replaces}, throttled));
  groups_.forget(group);
  if (bytes >= 8 * kMiB)
    directory_.set_repair_rate(bytes * 1000000 / ((clock_.since_boot() - began).count() + 1));
  // If this call fails, that node's next scan removes the file.
  if (replaces)
    best_effort(call_peer(directory_.peers(), replaces, calls::RemoveUnlisted{{}, group}));
  return {};
}

void Repairer::repair_suspects(const Pace& pace) {
  std::erase_if(repaired_at_, [&](const auto& entry) {
    return clock_.since_boot() > entry.second + kBetweenRepairs;
  });
  for (const auto& replica : replica_server_.suspects().take()) {
    groups_.forget(replica.first);
    if (repaired_at_.contains(replica) || waiting_.contains(replica) || !pace(0, true)) continue;
    if (!repair_suspect(replica.first, replica.second, false) && waiting_.size() < kMostTasks)
      waiting_.insert(replica);
  }
  if (!waiting_.empty() && clock_.since_boot() >= retry_at_) {
    const auto began = clock_.since_boot();
    std::erase_if(waiting_, [&](const auto& replica) {
      return pace(0, true) && repair_suspect(replica.first, replica.second, true);
    });
    retry_at_ = clock_.since_boot() +
                std::max<std::chrono::microseconds>(1s, 20 * (clock_.since_boot() - began));
  }
  waiting_count_ = waiting_.size();
}

bool Repairer::repair_suspect(GroupId group, NodeId node, bool is_retry) {
  const auto record = map_.get(group);
  if (!record) return !record.is(Code::kUnavailable);
  const NodeStates node_states = directory_.node_states();
  const Replica* const replica = replica_on(node, record->replicas);
  if (replica == nullptr || state_of(node_states, *replica, {}) == ReplicaState::kLost) return true;
  if (!record->sealed_at) {
    replica_server_.suspects().add(group, node);
    return true;
  }
  const auto is_silent = [&](const Replica& other) {
    return !node_states.is_up(other.node) && !is_removed(node_states, other);
  };
  if (is_retry && std::ranges::any_of(record->replicas, is_silent)) return false;
  const auto repaired = call_peer(directory_.peers(), node,
                                  calls::RepairReplica{{}, group, 0, 0, {}, is_retry, true});
  if (!repaired || repaired->unrepairable > 0 || repaired->fetched == 0)
    repaired_at_[{group, node}] = clock_.since_boot();
  return !repaired.is(Code::kUnavailable) && !repaired.is(Code::kExhausted) &&
         !repaired.is(Code::kNoSpace);
}

// The factor of four keeps a group that several nodes read from moving back and forth.
bool Repairer::is_read_less_at(NodeId node, GroupId group, uint64_t bytes_read) {
  return 4 * call_peer(directory_.peers(), node, calls::RecentReadBytes{{}, group})
                 .value_or(bytes_read) <
         bytes_read;
}

void Repairer::move_busiest_here(const Pace& pace) {
  const NodeStates node_states = directory_.node_states();
  const NodeState* const self = node_states.find(node_states.self);
  if (self == nullptr || !drive_for(*self, 0, {})) return;
  std::multimap<uint64_t, GroupId, std::greater<>> busiest;
  for (const auto& [group, bytes_read] : read_state_.recent_reads.bytes_by_group()) {
    const auto is_here = [&](const extentstore::Drive* drive) {
      return drive->has_group(group).value_or(false);
    };
    if (bytes_read >= kWorthMoving &&
        std::ranges::none_of(groups_.local_space().drives().all(), is_here))
      busiest.emplace(bytes_read, group);
  }
  for (const auto& [bytes_read, group] : busiest) {
    const auto record = map_.get(group);
    if (!record || !record->sealed_at || record->replicas.size() < node_states.wanted_replicas())
      continue;
    std::vector<NodeId> busy_readers;
    while (const auto donor =
               replaceable_by(node_states, node_states.self, record->replicas, busy_readers)) {
      // A failure is ignored, since the move would only have made reads faster.
      if (is_read_less_at(*donor, group, bytes_read))
        return best_effort(build_replica(group, *donor, false, pace));
      busy_readers.push_back(*donor);
    }
  }
}

}  // namespace vdisk::blockdev
