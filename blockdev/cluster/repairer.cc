#include "blockdev/cluster/repairer.h"

#include <absl/container/flat_hash_set.h>

#include <algorithm>

namespace vdisk::blockdev {
namespace {

using namespace std::chrono_literals;
using Urgency = ScanSchedule::Urgency;

constexpr size_t kMostTasks = 1024;
// A group gets a replica on this node only after its clients have lately read this much of it.
constexpr uint64_t kWorthMoving = 4 * kMiB;
constexpr auto kDecayInterval = 60s;
// Without this pause, damage that no replica can repair would cost a whole check at each read.
constexpr auto kBetweenRepairs = 60s;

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
      options_(options),
      schedule_(directory_, replica_server_.suspects(), options.absence) {}

void Repairer::add_handlers(RpcHandlers& handlers) {
  schedule_.add_handlers(handlers);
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
    busy_here_.clear();
  }
  if (!schedule_.is_due()) {
    move_busiest_here(pace);
    return {};
  }
  if (Status done = scan_and_repair(pace); !done) {
    schedule_.hasten(Urgency::kTroubled);
    return done;
  }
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
  const bool are_all_good = std::ranges::all_of(record.replicas, is_good);
  const bool is_well = are_all_good && record.replicas.size() >= node_states.wanted_replicas();
  // gc fills a packed group on one node, and only its seal makes the other replicas.
  const bool is_being_packed = record.is_packed && !record.sealed_at && are_all_good;
  found.is_troubled = found.is_troubled || (!is_well && !is_being_packed);
  if (!record.sealed_at) {
    // Only a sealed group can be repaired, and its writer seals it. If the writer has gone, gc
    // does, and counting a release makes gc run soon.
    if (own != nullptr && !is_good(*own)) budget_.count_release();
    return;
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
  if (donor && is_much_fuller(*node_states.find(*donor), *self))
    found.rebalancing.emplace_back(id, *donor);
}

void Repairer::check_size(GroupId id, const vdiskmap::GroupRecord& record, DriveId drive) {
  const auto found = groups_.local_space().drives().find(drive);
  if (!found || !record.sealed_at) return;
  const uint64_t least = bytes_of(record, *record.sealed_at) - extentstore::kRecordHeaderSize;
  if ((*found)->group_bytes(id).value_or(least) < least)
    replica_server_.suspects().add(id, directory_.self());
}

Result<Repairer::ScanResult> Repairer::scan(const NodeStates& node_states) {
  std::map<DriveId, absl::flat_hash_set<uint64_t>> files;
  for (const extentstore::Drive* drive : groups_.local_space().drives().all()) {
    if (!drive->check_writable()) continue;  // Nothing on it could be removed or repaired.
    for (const GroupId id : drive->list_group_ids().value_or(std::vector<GroupId>()))
      files[drive->id()].insert(id.value);
  }
  // Looking at each file costs more than the rest of a scan, so frequent scans leave that out.
  const bool checks_all_sizes = clock_.since_boot() >= check_sizes_at_;
  ScanResult found;
  VDISK_TRY(map_.for_each([&](GroupId id, const vdiskmap::GroupRecord& record) {
    ++found.groups;
    if (const Replica* const own = replica_on(node_states.self, record.replicas)) {
      const auto listed = files.find(own->drive);
      const bool has_file = listed != files.end() && listed->second.erase(id.value) > 0;
      if (checks_all_sizes || !has_file) check_size(id, record, own->drive);
    }
    scan_group(node_states, id, record, found);
    return Status();
  }));
  if (checks_all_sizes) check_sizes_at_ = clock_.since_boot() + quiet_scan_interval(found.groups);
  for (const auto& [drive, ids] : files) {
    for (const uint64_t id : ids) found.unlisted.push_back({id});
  }
  std::sort(found.unlisted.begin(), found.unlisted.end());
  return found;
}

Status Repairer::scan_and_repair(const Pace& pace) {
  directory_.refresh();
  const NodeStates node_states = directory_.node_states();
  schedule_.begin(node_states);
  const ScanResult found = VDISK_TRY(scan(node_states));
  schedule_.finish(found.groups, found.is_troubled || !found.tasks.empty() ? Urgency::kTroubled
                                 : !found.rebalancing.empty()              ? Urgency::kWatchful
                                                                           : Urgency::kQuiet);
  // A node that takes data may get a replica at any moment, and so counts as holding data.
  const NodeState* const self = node_states.find(node_states.self);
  holds_data_ = found.holds_data || (self != nullptr && self->takes_data);

  bool changed = false;
  const std::string digest = digest_of(node_states, options_.absence);
  // A more urgent repair can only come from a change of the nodes' states, so that ends this round.
  const auto is_current = [&] {
    return digest_of(directory_.node_states(), options_.absence) == digest;
  };
  for (const auto& [readable, task] : found.tasks) {
    VDISK_TRY(pace(0, true));
    if (!is_current()) return {};
    const Status done = carry_out(task, pace);
    changed = changed || done;
    if (done) schedule_.hasten(Urgency::kAtOnce);
    // These errors mean that another node has gone down, or has made the change first.
    const bool is_expected = done.is(Code::kUnavailable) || done.is(Code::kBusy) ||
                             done.is(Code::kConflict) || done.is(Code::kNotFound);
    if (!done && !is_expected)
      unreported_ = fail_in("extent group " + format_id(task.group.value), done.error());
  }
  if (self == nullptr) return {};  // A removed node's files are left as they are.
  for (const GroupId id : found.unlisted) {
    VDISK_TRY(replica_server_.remove_unlisted(id));
  }
  for (const auto& [id, donor] : found.rebalancing) {
    VDISK_TRY(pace(0, true));
    directory_.refresh();
    const NodeStates now = directory_.node_states();
    if (changed || !is_current() || !is_much_fuller(*now.find(donor), *now.find(now.self))) break;
    if (is_read_less_at(donor, id, kWorthMoving) && build_replica(id, donor, false, pace))
      schedule_.hasten(Urgency::kTroubled);
  }
  return {};
}

// If the call fails, that node's next scan removes the file.
void Repairer::remove_replaced(GroupId group, NodeId node) {
  if (!call_peer(directory_.peers(), node, calls::RemoveUnlisted{{}, group}) &&
      directory_.node_states().is_up(node))
    replica_server_.suspects().request_scan();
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
  remove_replaced(group, repair.replaces);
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
  if (auto built = replica_server_.repair_replica({{}, group, 0, 0, replaces}, throttled); !built) {
    schedule_.hasten(Urgency::kWatchful);  // A part of the file may have been left.
    return Failure(std::move(built.error()));
  }
  groups_.forget(group);
  if (bytes >= 8 * kMiB)
    directory_.set_repair_rate(bytes * 1000000 / ((clock_.since_boot() - began).count() + 1));
  if (replaces) remove_replaced(group, replaces);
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
    if (bytes_read < kWorthMoving || busy_here_.contains(group)) continue;
    if (std::ranges::any_of(groups_.local_space().drives().all(), is_here)) {
      busy_here_.insert(group);
    } else {
      busiest.emplace(bytes_read, group);
    }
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
