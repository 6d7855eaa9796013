#include "blockdev/cluster/node_directory.h"

#include <algorithm>

#include "base/ids.h"
#include "base/text.h"

namespace vdisk::blockdev {

const NodeState* NodeStates::find(NodeId node) const {
  const auto found = std::ranges::find(nodes, node, &NodeState::id);
  return found == nodes.end() ? nullptr : &*found;
}

bool NodeStates::is_up(NodeId node) const {
  const NodeState* const state = find(node);
  return state != nullptr && state->is_up;
}

size_t NodeStates::wanted_replicas() const {
  return std::clamp<size_t>(std::ranges::count(nodes, true, &NodeState::takes_data), 1,
                            vdiskmap::kMostCopies);
}

void NodeDirectory::add_handlers(RpcHandlers& handlers) {
  handlers.add<calls::Report>(
      [this](NodeId, const auto&, auto) { return Result<calls::NodeReport>(own_report()); });
}

std::vector<const extentstore::Drive*> NodeDirectory::own_drives() {
  std::vector<const extentstore::Drive*> drives = free_space_.drives().all();
  const MutexLock lock(mutex_);
  std::erase_if(drives, [&](const auto* drive) VDISK_REQUIRES(mutex_) {
    return removed_drives_.contains(drive->id());
  });
  return drives;
}

void NodeDirectory::forget_drive(DriveId drive) {
  const MutexLock lock(mutex_);
  removed_drives_.insert(drive);
}

calls::NodeReport NodeDirectory::own_report() {
  calls::NodeReport report;
  for (const extentstore::Drive* drive : own_drives()) {
    if (const auto space = drive->space()) {
      report.drives.push_back({drive->id(), true, space->free, space->capacity,
                               free_space_.usable(*space, SpacePriority::kData),
                               free_space_.usable(*space, SpacePriority::kTrim)});
    } else {
      report.drives.push_back(
          {drive->id(), false, 0, drive->health() ? drive->last_space().capacity : 0});
    }
  }
  const auto members = peers_.members();
  for (const PeerState& node : *members) {
    if (node.is_up) report.sees_up.push_back(node.id);
  }
  report.repair_rate = repair_rate_;
  report.requests = budget_.requests();
  return report;
}

std::map<NodeId, Error> NodeDirectory::refresh() {
  MutexLock lock(mutex_);
  const std::map<Place, Sent> before = sent_;
  lock.unlock();
  auto answers = ask_others(peers_, calls::Report());
  answers.emplace(self(), own_report());
  lock.lock();
  std::map<NodeId, Error> silent;
  for (auto& [node, report] : answers) {
    if (!report) {
      silent.emplace(node, report.error());
      continue;
    }
    for (const calls::DriveReport& drive : report->drives) {
      const auto sent = before.find({node, drive.id});
      sent_[{node, drive.id}].reported = sent != before.end() ? sent->second.released : 0;
    }
    note_report(node, std::move(*report));
  }
  return silent;
}

void NodeDirectory::note_report(NodeId node, calls::NodeReport report) {
  calls::NodeReport& known = reports_[node];
  if (node != self() && report.requests != known.requests)
    busy_until_ = now() + std::chrono::seconds(1);
  known = std::move(report);
}

NodeStates NodeDirectory::node_states() {
  NodeStates node_states{self(), {}};
  const auto members = peers_.members();
  const MutexLock lock(mutex_);
  for (const PeerState& node : *members) {
    NodeState& added = node_states.nodes.emplace_back(NodeState{node});
    const auto found = reports_.find(node.id);
    if (found == reports_.end()) continue;
    for (calls::DriveReport& drive : added.report.emplace(found->second).drives)
      drive = minus_unreported(node.id, drive);
  }
  return node_states;
}

calls::DriveReport NodeDirectory::minus_unreported(NodeId node, calls::DriveReport drive) const {
  const Sent& sent = sent_.at({node, drive.id});
  for (uint64_t* const free_bytes : {&drive.free_for_data, &drive.free_for_trims})
    *free_bytes -= std::min(*free_bytes, sent.reserved - sent.reported);
  return drive;
}

Status NodeDirectory::check_reports(const std::vector<vdiskmap::Replica>& replicas, uint64_t bytes,
                                    SpacePriority priority) {
  for (const vdiskmap::Replica& replica : replicas) {
    const auto report = reports_.find(replica.node);
    if (report == reports_.end()) continue;
    const std::vector<calls::DriveReport>& drives = report->second.drives;
    const auto drive = std::ranges::find(drives, replica.drive, &calls::DriveReport::id);
    if (drive == drives.end()) continue;
    const calls::DriveReport left = minus_unreported(replica.node, *drive);
    if ((priority == SpacePriority::kData ? left.free_for_data : left.free_for_trims) >= bytes)
      continue;
    return fail(Code::kNoSpace,
                "a drive of node {} is full; delete a disk or snapshot, or add a drive",
                quote(name_of(replica.node)));
  }
  return {};
}

Status NodeDirectory::check_free_space(const std::vector<vdiskmap::Replica>& replicas,
                                       uint64_t bytes, SpacePriority priority) {
  const MutexLock lock(mutex_);
  return check_reports(replicas, bytes, priority);
}

Status NodeDirectory::reserve(const std::vector<vdiskmap::Replica>& replicas, uint64_t bytes,
                              SpacePriority priority) {
  const MutexLock lock(mutex_);
  VDISK_TRY(check_reports(replicas, bytes, priority));
  for (const vdiskmap::Replica& replica : replicas)
    sent_[{replica.node, replica.drive}].reserved += bytes;
  return {};
}

void NodeDirectory::release(const std::vector<vdiskmap::Replica>& replicas, uint64_t bytes) {
  const MutexLock lock(mutex_);
  for (const vdiskmap::Replica& replica : replicas)
    sent_[{replica.node, replica.drive}].released += bytes;
}

void NodeDirectory::note_failure(const vdiskmap::Replica& replica,
                                 std::chrono::microseconds asked_at) {
  if (now() < asked_at + calls::Append::kTimeout || !node_states().is_up(replica.node)) return;
  const MutexLock lock(mutex_);
  slow_until_[{replica.node, replica.drive}] = now() + std::chrono::minutes(2);
}

std::vector<NodeId> NodeDirectory::slow_nodes() {
  const MutexLock lock(mutex_);
  std::erase_if(slow_until_, [&](const auto& entry) VDISK_REQUIRES(mutex_) {
    const auto has_failed = [&](const calls::DriveReport& drive) {
      return drive.id == entry.first.second && !drive.works;
    };
    const auto report = reports_.find(entry.first.first);
    return entry.second <= now() ||
           (report != reports_.end() && std::ranges::any_of(report->second.drives, has_failed));
  });
  std::vector<NodeId> slow;
  for (const auto& [place, until] : slow_until_) slow.push_back(place.first);
  return slow;
}

std::string NodeDirectory::name_of(NodeId node) {
  const auto members = peers_.members();
  const auto found = std::ranges::find(*members, node, &PeerState::id);
  return found == members->end() ? format_id(node.value) : found->name;
}

bool NodeDirectory::is_absent(NodeId node, std::chrono::milliseconds silence) {
  const auto members = peers_.members();
  const auto found = std::ranges::find(*members, node, &PeerState::id);
  if (found == members->end()) return true;
  if (found->is_up || found->silence < silence) return false;
  // If no other node answers, it may be this node that has been cut off.
  bool is_witnessed = false;
  for (const auto& [other, report] : ask_others(peers_, calls::Report())) {
    if (report && std::ranges::count(report->sees_up, node) > 0) return false;
    is_witnessed = is_witnessed || report;
  }
  return is_witnessed;
}

}  // namespace vdisk::blockdev
