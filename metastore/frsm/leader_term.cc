#include "metastore/frsm/leader_term.h"

namespace vdisk::metastore::frsm {

LeaderTerm::LeaderTerm(Context& shared, RangeNo number, RangeLayout given)
    : context(shared), range(number), layout(std::move(given)) {
  VDISK_CHECK(is_among(context.self.node, layout.voters));
  for (const NodeId node : layout.replicas()) {
    if (node != context.self.node) followers.push_back({node});
  }
}

Follower* LeaderTerm::follower(NodeId node) {
  const auto found = std::ranges::find(followers, node, &Follower::node);
  return found == followers.end() ? nullptr : &*found;
}

bool LeaderTerm::is_reachable(const Follower& other) const {
  return context.clocks.slow() < other.reachable_until;
}

bool LeaderTerm::reaches_quorum() const {
  return has_quorum([&](const Follower& other) { return is_reachable(other); });
}

bool LeaderTerm::has_lease() const {
  return has_quorum(
      [&](const Follower& other) { return context.clocks.fast() < other.lease_until; });
}

bool LeaderTerm::is_leader_only() const {
  return sealed_here && has_quorum([](const Follower& other) { return other.sealed; });
}

void LeaderTerm::reply(Peer to, const Request& request, Reply reply) {
  reply.number = request.round.number;
  reply.attempt = request.attempt;
  context.channels.send(to, std::move(reply));
}

void LeaderTerm::reply(Peer to, const Request& request, ReplyCode code) {
  Reply bare;
  bare.code = code;
  reply(to, request, std::move(bare));
}

}  // namespace vdisk::metastore::frsm
