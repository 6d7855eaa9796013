// One node's leadership of one range for one term: the state that the parts of a Leader share.
//
// Invariants:
// - A LeaderTerm exists only while this node's own acceptor has durably promised the term, and no
//   later one.
// - For each key below `scanned_until`, this node's state is the term's proposal, even if that
//   state is "absent". So is any state that this node has accepted in the term.
// - Once the range is sealed on a quorum, each proposal is chosen, unless its Accept is still in
//   flight. The paper calls this leader-only mode.
#pragma once

#include <memory>
#include <vector>

#include "metastore/frsm/context.h"
#include "metastore/frsm/layout.h"

namespace vdisk::metastore::frsm {

// What a leader knows of another replica of its range.
struct Follower {
  NodeId node;
  FastTime lease_until = {};  // Until then the follower promises no other node a later term.
  SlowTime reachable_until = {};
  bool sealed = false;  // It has accepted the whole range in this term.

  // These count the term's Accepts, to tell whether the follower is behind.
  uint64_t answered = 0;
  uint64_t last_answered = 0;  // The highest round number among them.
  uint64_t missed = 0;
  uint64_t repaired = 0;  // How many of the missed ones a RangeReplicator has made up for.
};

class LeaderTerm {
 public:
  LeaderTerm(Context& shared, RangeNo number, RangeLayout given);
  LeaderTerm(const LeaderTerm&) = delete;

  Round round(uint64_t number) const { return {range, layout.term, number}; }
  // Returns null if the node is not a follower of this range.
  Follower* follower(NodeId node);
  bool is_reachable(const Follower& other) const;
  // Whether this node and the followers for which `counts(const Follower&)` is true are a quorum.
  template <typename Counts>
  bool has_quorum(const Counts& counts) const {
    return layout.is_quorum([&](NodeId node) {
      const auto found = std::ranges::find(followers, node, &Follower::node);
      return found == followers.end() || counts(*found);
    });
  }
  bool reaches_quorum() const;
  // Whether a quorum's leases are still running, so that no other node can have begun a later term.
  bool has_lease() const;

  bool is_scanned(std::string_view key) const { return is_scan_complete || key < scanned_until; }
  // Whether the range is sealed on a quorum that includes this node.
  bool is_leader_only() const;

  void reply(Peer to, const Request& request, Reply reply);
  void reply(Peer to, const Request& request, ReplyCode code);

  // Wraps a callback so that it does nothing once this LeaderTerm has been destroyed.
  template <typename Callback>
  auto guard(Callback callback) const {
    return [alive = std::weak_ptr(alive_), callback = std::move(callback)](auto&&... arguments) {
      if (!alive.expired()) callback(std::forward<decltype(arguments)>(arguments)...);
    };
  }

  Context& context;
  const RangeNo range;
  const RangeLayout layout;
  std::vector<Follower> followers;

  // The last round numbers used. Accepts are numbered apart, so that missed ones can be counted.
  uint64_t accepts = 0;
  uint64_t other_rounds = 0;
  std::string scanned_until;  // The LeaderScan has covered the keys below this one.
  bool is_scan_complete = false;
  bool sealed_here = false;  // This node's own seal is durable.

 private:
  const std::shared_ptr<bool> alive_ = std::make_shared<bool>();
};

}  // namespace vdisk::metastore::frsm
