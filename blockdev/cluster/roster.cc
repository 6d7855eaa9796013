#include "blockdev/cluster/roster.h"

#include <algorithm>

#include "base/ids.h"

namespace vdisk::blockdev {

const NodeState* Census::find(NodeId node) const {
  const auto found = std::ranges::find(nodes, node, &NodeState::id);
  return found == nodes.end() ? nullptr : &*found;
}

bool Census::is_up(NodeId node) const {
  const NodeState* const state = find(node);
  return state != nullptr && state->is_up;
}

size_t Census::wanted_copies() const {
  return std::clamp<size_t>(std::ranges::count(nodes, true, &NodeState::takes_data), 1,
                            vdiskmap::kMostCopies);
}

void Roster::add_services(Services& services) {
  services.add<calls::Report>(
      [this](NodeId, const auto&, auto) { return Result<calls::NodeReport>(own_report()); });
}

calls::NodeReport Roster::own_report() {
  calls::NodeReport report;
  for (const extentstore::Drive* drive : room_.drives().all()) {
    const auto found = drive->space();
    const FileSystemSpace space = found.value_or(FileSystemSpace());
    report.drives.push_back({drive->id(), found.has_value(), space.free, space.capacity,
                             room_.on(space, Claim::kData), room_.on(space, Claim::kTrim)});
  }
  const auto members = peers_.members();
  for (const PeerState& node : *members) {
    if (node.is_up) report.hears.push_back(node.id);
  }
  report.repair_rate = repair_rate_;
  report.requests = budget_.requests();
  return report;
}

std::vector<NodeId> Roster::refresh() {
  auto answers = ask_others(peers_, calls::Report());
  answers.emplace(self(), own_report());
  const std::lock_guard lock(mutex_);
  std::vector<NodeId> silent;
  for (auto& [node, report] : answers) {
    report ? note_report(node, std::move(*report)) : silent.push_back(node);
  }
  return silent;
}

void Roster::note_report(NodeId node, calls::NodeReport report) {
  calls::NodeReport& known = reports_[node];
  if (node != self() && report.requests != known.requests)
    busy_until_ = now() + std::chrono::seconds(1);
  known = std::move(report);
}

Census Roster::census() {
  Census census{self(), {}};
  const auto members = peers_.members();
  const std::lock_guard lock(mutex_);
  for (const PeerState& node : *members) {
    NodeState& added = census.nodes.emplace_back(NodeState{node});
    if (const auto found = reports_.find(node.id); found != reports_.end())
      added.report = found->second;
  }
  return census;
}

void Roster::note_failure(NodeId node, std::chrono::microseconds asked_at) {
  if (now() < asked_at + calls::Append::kTimeout || !census().is_up(node)) return;
  const std::lock_guard lock(mutex_);
  slow_until_[node] = now() + std::chrono::minutes(2);
}

std::vector<NodeId> Roster::slow_nodes() {
  const std::lock_guard lock(mutex_);
  std::erase_if(slow_until_, [&](const auto& entry) { return entry.second <= now(); });
  std::vector<NodeId> slow;
  for (const auto& [node, until] : slow_until_) slow.push_back(node);
  return slow;
}

std::string Roster::name_of(NodeId node) {
  const auto members = peers_.members();
  const auto found = std::ranges::find(*members, node, &PeerState::id);
  return found == members->end() ? format_id(node.value) : found->name;
}

bool Roster::is_absent(NodeId node, std::chrono::milliseconds silence) {
  const auto members = peers_.members();
  const auto found = std::ranges::find(*members, node, &PeerState::id);
  if (found == members->end()) return true;
  if (found->is_up || found->silence < silence) return false;
  // With no witness, it may be this node that has been cut off.
  bool is_witnessed = false;
  for (const auto& [other, report] : ask_others(peers_, calls::Report())) {
    if (report && std::ranges::count(report->hears, node) > 0) return false;
    is_witnessed = is_witnessed || report;
  }
  return is_witnessed;
}

}  // namespace vdisk::blockdev
