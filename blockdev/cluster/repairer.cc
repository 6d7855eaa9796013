#include "blockdev/cluster/repairer.h"

#include <algorithm>

namespace vdisk::blockdev {
namespace {

using namespace std::chrono_literals;

constexpr size_t kMostTasks = 1024;
// By how much more of its space a node must have free than another, to take a copy from it.
constexpr double kUneven = 0.1;
constexpr uint64_t kWorthBringing = 4 * kMiB;
constexpr auto kCooling = 60s;
// Damage that no copy can mend would otherwise cost a whole check at each read.
constexpr auto kBetweenMends = 60s;

// Changes whenever some copy's state may have.
std::string digest_of(const NodeStates& node_states, std::chrono::milliseconds absence) {
  std::string digest;
  for (const NodeState& node : node_states.nodes) {
    FieldWriter{digest}(node.id, node.life, node.takes_data, node.is_up, node.silence >= absence,
                        node.zone);
    for (const calls::DriveReport& drive : node.report.value_or(calls::NodeReport()).drives) {
      FieldWriter{digest}(drive.works, drive.is_readable(),
                          drive.room_for_data >= FreeSpace::kBytesPerLook);
    }
  }
  return digest;
}

}  // namespace

Repairer::Repairer(Reading& reading, ClusterGroupStore& groups, GarbageBudget& budget,
                   const Options& options)
    : map_(reading.map),
      directory_(reading.directory),
      replica_server_(reading.replica_server),
      reading_(reading),
      groups_(groups),
      budget_(budget),
      clock_(reading.clock),
      options_(options) {}

void Repairer::add_services(Services& services) {
  services.add<calls::Heat>([this](NodeId, const calls::Heat& order, auto) -> Result<uint64_t> {
    return reading_.heat()[order.group];
  });
  services.add<calls::Troubles>(
      [this](NodeId, const auto&, auto) { return Result<calls::NodeTroubles>(own_troubles()); });
}

Status Repairer::tend(const Pace& pace) {
  replica_server_.close_files_of_failed_drives();
  mend_damage(pace);
  const auto now = clock_.since_boot();
  if (now >= cool_at_) {
    cool_at_ = now + kCooling;
    reading_.cool();
  }
  std::string digest = digest_of(directory_.node_states(), options_.absence);
  if (now < look_at_ && digest == census_seen_) {
    bring_hottest_home(pace);
    return {};
  }
  census_seen_ = std::move(digest);
  look_at_ = now + 1s;
  if (VDISK_TRY(heal(pace))) look_at_ = {};
  Status failure = std::exchange(untold_, {});
  if (failure || now < tell_at_) return {};
  tell_at_ = now + 1min;
  return failure;
}

void Repairer::look_at(const NodeStates& node_states, GroupId id,
                       const vdiskmap::GroupRecord& record, Look& found) {
  const NodeState* const self = node_states.find(node_states.self);
  const Replica* const own = replica_on(node_states.self, record.replicas);
  found.holds_data = found.holds_data || own != nullptr;
  const auto is_good = [&](const Replica& replica) {
    return state_of(node_states, replica, {}) == CopyState::kGood;
  };
  const bool is_well = record.replicas.size() >= node_states.wanted_copies() &&
                       std::ranges::all_of(record.replicas, is_good);
  found.is_troubled = found.is_troubled || !is_well;
  if (!record.sealed_at) {
    // Its writer seals it. If that has gone, so does gc, which this calls for.
    if (own != nullptr && !is_good(*own)) budget_.count_release();
    return;
  }
  if (own != nullptr) {
    const auto drive = groups_.local_space().drives().find(own->drive);
    const uint64_t least = bytes_of(record, *record.sealed_at) - extentstore::kRecordHeaderSize;
    if (drive && (*drive)->group_bytes(id).value_or(least) < least)
      replica_server_.note_damage(id, node_states.self);
  }

  const auto repair = plan_repair(node_states, id, record.replicas,
                                  bytes_of(record, *record.sealed_at), options_.absence);
  if (repair && repair->by == node_states.self) {
    found.tasks.emplace(repair->copies, Task{id, *repair});
    if (found.tasks.size() > kMostTasks) found.tasks.erase(std::prev(found.tasks.end()));
  }
  if (repair || !is_well || self == nullptr || !drive_for(*self, 0, {}) ||
      found.evening.size() == kMostTasks)
    return;
  const auto giver = replaceable_by(node_states, node_states.self, record.replicas);
  if (giver && share_free(*node_states.find(*giver)) + kUneven < share_free(*self))
    found.evening.emplace_back(id, *giver);
}

Result<Repairer::Look> Repairer::look(const NodeStates& node_states) {
  std::set<std::pair<GroupId, DriveId>> files;
  for (const extentstore::Drive* drive : groups_.local_space().drives().all()) {
    if (!drive->check_writable()) continue;  // Nothing on it could be removed.
    for (const auto& [path, id] :
         drive->list_groups().value_or(std::vector<std::pair<std::string, GroupId>>())) {
      if (id) files.emplace(id, drive->id());
    }
  }
  Look found;
  VDISK_TRY(map_.for_each([&](GroupId id, const vdiskmap::GroupRecord& record) {
    if (const Replica* const own = replica_on(node_states.self, record.replicas))
      files.erase({id, own->drive});
    look_at(node_states, id, record, found);
    return Status();
  }));
  for (const auto& [id, drive] : files) found.unlisted.insert(id);
  return found;
}

Result<bool> Repairer::heal(const Pace& pace) {
  directory_.refresh();
  const NodeStates node_states = directory_.node_states();
  const auto began = clock_.since_boot();
  const Look found = VDISK_TRY(look(node_states));
  // While it takes data, it may have some at any moment.
  const NodeState* const self = node_states.find(node_states.self);
  holds_data_ = found.holds_data || (self != nullptr && self->takes_data);
  const std::chrono::microseconds least_rest =
      found.is_troubled || !found.unlisted.empty() ? 1s : 10s;
  look_at_ = clock_.since_boot() + std::max(least_rest, 20 * (clock_.since_boot() - began));

  bool changed = false;
  const std::string digest = digest_of(node_states, options_.absence);
  // Anything more urgent comes of a change in the census.
  const auto is_current = [&] {
    return digest_of(directory_.node_states(), options_.absence) == digest;
  };
  for (const auto& [copies, task] : found.tasks) {
    VDISK_TRY(pace(0, true));
    if (!is_current()) return true;
    const Status done = carry_out(task, pace);
    changed = changed || done;
    // These come of another node's going, or getting there first.
    const bool is_expected = done.is(Code::kUnavailable) || done.is(Code::kBusy) ||
                             done.is(Code::kConflict) || done.is(Code::kNotFound);
    if (!done && !is_expected)
      untold_ = fail_in("extent group " + format_id(task.group.value), done.error());
  }
  if (self == nullptr) return changed;  // A removed node's files are left as they are.
  for (const GroupId id : found.unlisted) {
    VDISK_TRY(replica_server_.sweep(id));
  }
  for (const auto& [id, giver] : found.evening) {
    VDISK_TRY(pace(0, true));
    directory_.refresh();
    const NodeStates now = directory_.node_states();
    if (changed || !is_current() ||
        share_free(*now.find(giver)) + kUneven >= share_free(*now.find(now.self)))
      break;
    if (is_colder_at(giver, id, kWorthBringing) && take_copy(id, giver, false, pace)) look_at_ = {};
  }
  return changed;
}

Status Repairer::carry_out(const Task& task, const Pace& pace) {
  const auto& [group, repair] = task;
  if (!repair.only_drops) return take_copy(group, repair.instead_of, repair.copies == 1, pace);
  // The copy that goes may be the only one that has some block intact.
  const calls::Mend check{{}, group, 0, 0, {}, true, true};
  const NodeStates node_states = directory_.node_states();
  const Replicas replicas = VDISK_TRY(map_.get(group)).replicas;
  for (const Replica& copy : replicas) {
    if (state_of(node_states, copy, {}) != CopyState::kGood) continue;
    VDISK_TRY(copy.node == node_states.self ? replica_server_.mend(check, pace)
                                            : ask(directory_.peers(), copy.node, check));
  }
  VDISK_TRY(map_.drop_replica(group, repair.instead_of, directory_.node_states().wanted_copies()));
  best_effort(ask(directory_.peers(), repair.instead_of,
                  calls::Sweep{{}, group}));  // Or else its healer does.
  return {};
}

Status Repairer::take_copy(GroupId group, NodeId instead_of, bool is_urgent, const Pace& pace) {
  const auto began = clock_.since_boot();
  uint64_t bytes = 0;
  const Pace throttled = [&](uint64_t more, bool may_wait) {
    const auto due = began + std::chrono::microseconds(std::exchange(bytes, bytes + more) *
                                                       1000000 / options_.repair_rate);
    if (!is_urgent && due > clock_.since_boot()) clock_.sleep(due - clock_.since_boot());
    return pace(more, may_wait);
  };
  VDISK_TRY(replica_server_.mend({{}, group, 0, 0, instead_of}, throttled));
  groups_.forget(group);
  if (bytes >= 8 * kMiB)
    directory_.set_repair_rate(bytes * 1000000 / ((clock_.since_boot() - began).count() + 1));
  if (instead_of)
    best_effort(
        ask(directory_.peers(), instead_of, calls::Sweep{{}, group}));  // Or else its healer does.
  return {};
}

void Repairer::mend_damage(const Pace& pace) {
  std::erase_if(mended_at_, [&](const auto& entry) {
    return clock_.since_boot() > entry.second + kBetweenMends;
  });
  for (const auto& copy : replica_server_.take_damaged()) {
    groups_.forget(copy.first);
    if (mended_at_.contains(copy) || unmended_.contains(copy) || !pace(0, true)) continue;
    if (!mend_copy(copy.first, copy.second, false) && unmended_.size() < kMostTasks)
      unmended_.insert(copy);
  }
  if (!unmended_.empty() && clock_.since_boot() >= retry_at_) {
    const auto began = clock_.since_boot();
    std::erase_if(unmended_, [&](const auto& copy) {
      return pace(0, true) && mend_copy(copy.first, copy.second, true);
    });
    retry_at_ = clock_.since_boot() +
                std::max<std::chrono::microseconds>(1s, 20 * (clock_.since_boot() - began));
  }
  unmended_count_ = unmended_.size();
}

bool Repairer::mend_copy(GroupId group, NodeId node, bool is_retry) {
  const auto record = map_.get(group);
  if (!record) return !record.is(Code::kUnavailable);
  const NodeStates node_states = directory_.node_states();
  const Replica* const copy = replica_on(node, record->replicas);
  if (copy == nullptr || state_of(node_states, *copy, {}) == CopyState::kLost) return true;
  if (!record->sealed_at) {
    replica_server_.note_damage(group, node);
    return true;
  }
  const auto is_silent = [&](const Replica& other) {
    return !node_states.is_up(other.node) && !is_gone_for_good(node_states, other);
  };
  if (is_retry && std::ranges::any_of(record->replicas, is_silent)) return false;
  const auto mended =
      ask(directory_.peers(), node, calls::Mend{{}, group, 0, 0, {}, is_retry, true});
  if (!mended || mended->flaws > 0 || mended->fetched == 0)
    mended_at_[{group, node}] = clock_.since_boot();
  return !mended.is(Code::kUnavailable) && !mended.is(Code::kExhausted) &&
         !mended.is(Code::kNoSpace);
}

// A group that several nodes read stays where it is, rather than going round.
bool Repairer::is_colder_at(NodeId node, GroupId group, uint64_t heat) {
  return 4 * ask(directory_.peers(), node, calls::Heat{{}, group}).value_or(heat) < heat;
}

void Repairer::bring_hottest_home(const Pace& pace) {
  const NodeStates node_states = directory_.node_states();
  const NodeState* const self = node_states.find(node_states.self);
  if (self == nullptr || !drive_for(*self, 0, {})) return;
  std::multimap<uint64_t, GroupId, std::greater<>> hottest;
  for (const auto& [group, heat] : reading_.heat()) {
    const auto is_here = [&](const extentstore::Drive* drive) {
      return drive->has_group(group).value_or(false);
    };
    if (heat >= kWorthBringing &&
        std::ranges::none_of(groups_.local_space().drives().all(), is_here))
      hottest.emplace(heat, group);
  }
  for (const auto& [heat, group] : hottest) {
    const auto record = map_.get(group);
    if (!record || !record->sealed_at || record->replicas.size() < node_states.wanted_copies())
      continue;
    std::vector<NodeId> keen;
    while (const auto giver =
               replaceable_by(node_states, node_states.self, record->replicas, keen)) {
      if (is_colder_at(*giver, group, heat))
        return best_effort(take_copy(group, *giver, false, pace));  // It only saves time.
      keen.push_back(*giver);
    }
  }
}

}  // namespace vdisk::blockdev
