#include "blockdev/cluster/scan_schedule.h"

#include <algorithm>

#include "blockdev/cluster/placement.h"

namespace vdisk::blockdev {
namespace {

using namespace std::chrono_literals;

std::set<NodeId> nodes_fuller_than_self(const NodeStates& node_states) {
  std::set<NodeId> fuller;
  const NodeState* const self = node_states.find(node_states.self);
  for (const NodeState& node : node_states.nodes) {
    if (self != nullptr && node.is_up && is_much_fuller(node, *self)) fuller.insert(node.id);
  }
  return fuller;
}

}  // namespace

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

bool is_much_fuller(const NodeState& donor, const NodeState& recipient) {
  constexpr double kUneven = 0.1;
  return free_fraction(donor) + kUneven < free_fraction(recipient);
}

// A group takes some tens of microseconds, so these scans use about a thousandth of a core.
std::chrono::microseconds quiet_scan_interval(uint64_t groups) {
  return std::max<std::chrono::microseconds>(10s, static_cast<int64_t>(groups) * 20ms);
}

void ScanSchedule::add_handlers(RpcHandlers& handlers) {
  handlers.add<calls::RequestScan>([this](NodeId, const calls::RequestScan& request, auto) {
    if (!request.is_probe) ++remote_requests_;
    return Status();
  });
}

// A request that this node has yet to pass on when it dies is not lost, since its death and its
// restart each make the others scan.
void ScanSchedule::pass_on_requests(const NodeStates& node_states) {
  if (directory_.now() < pass_on_at_) return;
  const uint64_t requests = suspects_.scan_requests();
  std::vector<std::pair<NodeId, PendingCall<calls::RequestScan>>> asked;
  for (const NodeState& node : node_states.nodes) {
    if (node.is_up && node.id != node_states.self && passed_on_[node.id] != requests)
      asked.emplace_back(node.id, PendingCall(directory_.peers(), node.id, calls::RequestScan()));
  }
  for (auto& [node, one] : asked) {
    // A node of release 0.1.0 scans every few seconds without being asked.
    if (const auto told = one.finish(); told || told.is(Code::kUnsupported))
      passed_on_[node] = requests;
    pass_on_at_ = directory_.now() + 1s;
  }
}

bool ScanSchedule::is_due() {
  const NodeStates node_states = directory_.node_states();
  pass_on_requests(node_states);
  if (urgency_ == Urgency::kAtOnce || digest_of(node_states, absence_) != digest_) return true;
  if (requests() != requests_) hasten(Urgency::kTroubled);
  if (!do_all_nodes_request_ ||
      !std::ranges::includes(fuller_nodes_, nodes_fuller_than_self(node_states)))
    hasten(Urgency::kWatchful);
  const Time least_rest = urgency_ == Urgency::kTroubled   ? 1s
                          : urgency_ == Urgency::kWatchful ? 10s
                                                           : quiet_scan_interval(groups_);
  return directory_.now() >= finished_ + std::max(least_rest, 20 * (finished_ - began_));
}

void ScanSchedule::begin(const NodeStates& node_states) {
  digest_ = digest_of(node_states, absence_);
  fuller_nodes_ = nodes_fuller_than_self(node_states);
  requests_ = requests();
  do_all_nodes_request_ =
      std::ranges::all_of(ask_others(directory_.peers(), calls::RequestScan{{}, true}),
                          [](const auto& answer) { return answer.second.has_value(); });
  urgency_ = Urgency::kTroubled;
  began_ = finished_ = directory_.now();
}

void ScanSchedule::finish(uint64_t groups, Urgency urgency) {
  groups_ = groups;
  urgency_ = urgency;
  finished_ = directory_.now();
}

}  // namespace vdisk::blockdev
