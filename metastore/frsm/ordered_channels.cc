#include "metastore/frsm/ordered_channels.h"

namespace vdisk::metastore::frsm {

OrderedChannels::Arrival OrderedChannels::admit(const Frame& frame) {
  if (frame.to.node != self_.node || frame.from.node == self_.node) return Arrival::kStale;
  Channel& channel = channels_[frame.from.node];
  const auto position = std::tie(frame.from.incarnation, frame.sequence);
  if (position <= std::tie(channel.incarnation, channel.received)) return Arrival::kStale;
  channel.incarnation = frame.from.incarnation;
  channel.received = frame.sequence;
  channel.their_time = frame.sent;
  channel.heard = clocks_.slow();
  return frame.to.incarnation == self_.incarnation ? Arrival::kInOrder : Arrival::kMisaddressed;
}

Incarnation OrderedChannels::incarnation_of(NodeId node) const {
  const auto found = channels_.find(node);
  return found == channels_.end() ? Incarnation() : found->second.incarnation;
}

std::optional<FastTime> OrderedChannels::time_at(Peer peer) const {
  if (peer == self_) return clocks_.fast();
  const auto found = channels_.find(peer.node);
  if (found == channels_.end() || found->second.incarnation != peer.incarnation)
    return std::nullopt;
  const Duration since = clocks_.slow() - found->second.heard;
  if (since > tuning_.lease) return std::nullopt;
  return found->second.their_time + since;
}

void OrderedChannels::send(NodeId to, Message message) {
  if (to == self_.node) {
    loopback_.push_back(std::move(message));
    return;
  }
  Channel& channel = channels_[to];
  if (channel.outgoing.empty() || channel.last_frame_bytes >= kFullFrameBytes ||
      channel.outgoing.back().to.incarnation != channel.incarnation) {
    channel.outgoing.push_back({self_, {to, channel.incarnation}, ++sent_, {}, {}, {}});
    channel.last_frame_bytes = 0;
  }
  channel.last_frame_bytes += estimated_size(message);
  channel.outgoing.back().messages.push_back(std::move(message));
}

void OrderedChannels::send(Peer to, Message message) {
  if (to == self_ || to.incarnation == incarnation_of(to.node)) send(to.node, std::move(message));
}

void OrderedChannels::take_frames(Term layout, std::vector<Frame>& frames) {
  for (auto& [node, channel] : channels_) {
    for (Frame& frame : channel.outgoing) {
      frame.sent = clocks_.fast();
      frame.layout = layout;
      frames.push_back(std::move(frame));
    }
    channel.outgoing.clear();
  }
}

}  // namespace vdisk::metastore::frsm
