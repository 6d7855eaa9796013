#include "node/cluster/peer_monitor.h"

#include <algorithm>

#include "base/text.h"
#include "node/cluster/addresses.h"

namespace vdisk::node {
namespace {

using namespace std::chrono_literals;

constexpr auto kProbeTimeout = 1s;
// Nodes that start together, or restart, are silent for a moment.
constexpr auto kNotableSilence = 3s;

}  // namespace

PeerMonitor::PeerMonitor(LocalPeer self, Peers& peers, Log log, std::function<void()> each_round)
    : self_(std::move(self)),
      peers_(peers),
      log_(std::move(log)),
      each_round_(std::move(each_round)),
      ticker_(std::in_place, 250ms, [this] { run_round(); }) {}

void PeerMonitor::stop() {
  is_stopping_ = true;
  ticker_.reset();
}

std::vector<std::string> PeerMonitor::problems() {
  const auto members = peers_.members();
  std::vector<std::string> found;
  const MutexLock lock(mutex_);
  for (const PeerState& node : *members) {
    if (problems_.contains(node.id) && !node.is_leaving) found.push_back(problems_.at(node.id));
  }
  return found;
}

void PeerMonitor::run_round() {
  each_round_();
  const auto members = peers_.members();
  for (const PeerState& node : *members) {
    if (node.is_leaving) continue;  // Its address may be its successor's.
    Watched& watched = watched_[node.id];
    const bool has_changed = std::exchange(watched.was_up, node.is_up) != node.is_up;
    if (!has_changed && Clock::system().now() < watched.probe_at) continue;
    const Finding found = probe(node, *members);
    if (is_stopping_) return;
    watched.probe_at = Clock::system().now() + (node.is_up && found.text.empty() ? 5s : 1s);
    if (found.text != watched.logged && (node.is_up || !found.text.empty())) {
      log_(found.text.empty() ? fmt::format("node {} can be reached again", quote(node.name))
                              : found.text);
      watched.logged = found.text;
    }
    const MutexLock lock(mutex_);
    problems_.erase(node.id);
    if (found.is_problem) problems_[node.id] = found.text;
  }
}

PeerMonitor::Finding PeerMonitor::probe(const PeerState& node, std::span<const PeerState> members) {
  const auto end = Clock::system().now() + kProbeTimeout;
  const auto dialed = dial_peer(self_, node, members, [&]() -> Status {
    if (!is_stopping_ && Clock::system().now() < end) return {};
    return fail(Code::kUnavailable, "nothing answers at {}", node.address);
  });
  const auto finding = [&](std::string_view cause, bool is_problem) {
    return Finding{fmt::format("node {} cannot be reached: {}", quote(node.name), cause),
                   is_problem};
  };
  if (dialed.is(Code::kDenied))
    return finding(dialed.error().message + "; check the nodes' addresses and host names", true);
  if (dialed.is(Code::kNotFound)) return finding(dialed.error().message, true);
  if (node.is_up || node.silence < kNotableSilence) return {};

  const auto self = std::ranges::find(members, self_.node, &PeerState::id);
  if (self == members.end()) return {};
  if (dialed) {
    return {fmt::format("node {} is running, but does not answer this node; check that its machine "
                        "can reach {}, and see 'vdisk status' there",
                        quote(node.name), self->address),
            true};
  }
  const auto loopback = loopback_of(node.address);
  if (loopback && (has_host_name(node.address) || !loopback_of(self->address))) {
    return finding(
        fmt::format("here its address {} means {}, which is this machine; if the node is "
                    "on another, correct /etc/hosts or the node's --address",
                    node.address, loopback->text()),
        true);
  }
  return finding(dialed.error().message, false);
}

}  // namespace vdisk::node
