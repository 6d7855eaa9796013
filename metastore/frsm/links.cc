#include "metastore/frsm/links.h"

namespace vdisk::metastore::frsm {

Links::Arrival Links::admit(const Frame& frame) {
  if (frame.to.node != self_.node || frame.from.node == self_.node) return Arrival::kStale;
  Link& link = links_[frame.from.node];
  if (std::tie(frame.from.life, frame.sequence) <= std::tie(link.life, link.received)) {
    return Arrival::kStale;
  }
  link.life = frame.from.life;
  link.received = frame.sequence;
  link.their_time = frame.sent;
  link.heard = clocks_.slow();
  return frame.to.life == self_.life ? Arrival::kInOrder : Arrival::kGreeting;
}

Life Links::life_of(NodeId node) const {
  const auto found = links_.find(node);
  return found == links_.end() ? Life() : found->second.life;
}

std::optional<FastTime> Links::time_at(Peer peer) const {
  if (peer == self_) return clocks_.fast();
  const auto found = links_.find(peer.node);
  if (found == links_.end() || found->second.life != peer.life) return std::nullopt;
  const Duration since = clocks_.slow() - found->second.heard;
  if (since > tuning_.lease) return std::nullopt;
  return found->second.their_time + since;
}

void Links::send(NodeId to, Message message) {
  if (to == self_.node) {
    own_.push_back(std::move(message));
    return;
  }
  Link& link = links_[to];
  if (link.outgoing.empty() || link.last_weight >= kFullFrame ||
      link.outgoing.back().to.life != link.life) {
    link.outgoing.push_back({self_, {to, link.life}, ++sent_, {}, {}, {}});
    link.last_weight = 0;
  }
  link.last_weight += weight(message);
  link.outgoing.back().messages.push_back(std::move(message));
}

void Links::send(Peer to, Message message) {
  if (to == self_ || to.life == life_of(to.node)) send(to.node, std::move(message));
}

void Links::take_frames(Term layout, std::vector<Frame>& frames) {
  for (auto& [node, link] : links_) {
    for (Frame& frame : link.outgoing) {
      frame.sent = clocks_.fast();
      frame.layout = layout;
      frames.push_back(std::move(frame));
    }
    link.outgoing.clear();
  }
}

}  // namespace vdisk::metastore::frsm
