// Turns a network that may delay, repeat and reorder frames into one that only loses them.
//
// Invariant: of the messages that one node sends to another, those that arrive do so once and in
// order, across restarts of either. So a replica may store an accept without reading what it
// replaces, and a request cannot overtake a later one.
#pragma once

#include <map>
#include <optional>
#include <vector>

#include "metastore/frsm/messages.h"

namespace vdisk::metastore::frsm {

class Links {
 public:
  // A frame is closed once it is this heavy. It may be heavier by one message.
  static constexpr size_t kFullFrame = kMiB;

  enum class Arrival : uint8_t {
    kStale,
    kGreeting,  // It is news of the sender, but its messages were for another life of this node.
    kInOrder,
  };

  Links(Peer self, const Tuning& tuning, const Clocks& clocks)
      : self_(self), tuning_(tuning), clocks_(clocks) {}

  Arrival admit(const Frame& frame);
  // Zero if it has not been heard from.
  Life life_of(NodeId node) const;
  // A time that the node's fast clock has passed, unless it has been silent for a while.
  std::optional<FastTime> time_at(Peer peer) const;

  void send(NodeId to, Message message);
  // For an answer, which another life of the node would take for one to a question of its own.
  void send(Peer to, Message message);
  // The frames for others. Those for this node itself are taken apart from them.
  void take_frames(Term layout, std::vector<Frame>& frames);
  std::vector<Message> take_own() { return std::exchange(own_, {}); }

  // Forgets those for which `is_member(NodeId)` is false, once all that they sent has expired.
  template <typename IsMember>
  void forget_strangers(const IsMember& is_member) {
    std::erase_if(links_, [&](const auto& entry) {
      return clocks_.slow() - entry.second.heard > tuning_.linger && !is_member(entry.first);
    });
  }

 private:
  struct Link {
    Life life;
    uint64_t received = 0;
    FastTime their_time;
    SlowTime heard;
    std::vector<Frame> outgoing;
    size_t last_weight = 0;
  };

  const Peer self_;
  const Tuning& tuning_;
  const Clocks& clocks_;
  uint64_t sent_ = 0;
  std::map<NodeId, Link> links_;
  std::vector<Message> own_;
};

}  // namespace vdisk::metastore::frsm
