// Batches a node's messages into frames, and turns a network that may delay, repeat and reorder
// frames into one that only loses them. Frames are numbered, and one that arrives late is dropped.
//
// Invariant: of the messages that one node sends to another, those that arrive do so once and in
// order, even across restarts of either node. So an acceptor may store an Accept without reading
// the state that it replaces, and a request never arrives after one that was sent later.
#pragma once

#include <map>
#include <optional>
#include <vector>

#include "metastore/frsm/messages.h"

namespace vdisk::metastore::frsm {

class OrderedChannels {
 public:
  // A frame is closed once its estimated size reaches this, so it may be larger by one message.
  static constexpr size_t kFullFrameBytes = kMiB;

  enum class Arrival : uint8_t {
    kStale,  // The frame is late, repeated or for another node, and must be ignored.
    // The frame tells of its sender, but its messages are not for this incarnation of this node.
    kMisaddressed,
    // node.
    kInOrder,
  };

  OrderedChannels(Peer self, const Tuning& tuning, const Clocks& clocks)
      : self_(self), tuning_(tuning), clocks_(clocks) {}

  // Classifies a frame that has arrived. Unless it is stale, it becomes its sender's latest.
  Arrival admit(const Frame& frame);
  // The incarnation of the node's latest frame, or zero if none has arrived.
  Incarnation incarnation_of(NodeId node) const;
  // A lower bound on the peer's FastTime. Returns nothing if the peer has been silent for longer
  // than a lease.
  std::optional<FastTime> time_at(Peer peer) const;

  // Sends to whichever incarnation of the node was heard from last.
  void send(NodeId to, Message message);
  // Sends only to that incarnation. Answers use this, since a restarted node would mistake an old
  // answer for the answer to a question of its own.
  void send(Peer to, Message message);
  // Appends the frames for other nodes to `frames`. `layout` is the epoch of this node's layout.
  void take_frames(Term layout, std::vector<Frame>& frames);
  // Returns the messages that this node has sent to itself.
  std::vector<Message> take_loopback() { return std::exchange(loopback_, {}); }

  // Forgets the nodes for which `is_member(NodeId)` is false, once they have been silent for so
  // long that all their requests have expired.
  template <typename IsMember>
  void forget_non_members(const IsMember& is_member) {
    std::erase_if(channels_, [&](const auto& entry) {
      return clocks_.slow() - entry.second.heard > tuning_.tombstone_grace &&
             !is_member(entry.first);
    });
  }

 private:
  struct Channel {
    Incarnation incarnation;
    uint64_t received = 0;  // The sequence number of the latest frame that has arrived.
    FastTime their_time;    // When that frame was sent, on its sender's clock.
    SlowTime heard;         // When that frame arrived.
    std::vector<Frame> outgoing;
    size_t last_frame_bytes = 0;
  };

  const Peer self_;
  const Tuning& tuning_;
  const Clocks& clocks_;
  uint64_t sent_ = 0;
  std::map<NodeId, Channel> channels_;
  std::vector<Message> loopback_;
};

}  // namespace vdisk::metastore::frsm
