// One node's leadership of one range for one term: what its parts share.
//
// Invariants:
// - It exists only while this node's own replica has durably promised the term, and no later one.
// - Below `gathered`, what this node has for a key, or that it has nothing, is the term's
//   proposal. So is any state that it has accepted in the term.
// - Once the range is sealed on a quorum, each proposal is chosen unless its accept is still out.
#pragma once

#include <memory>
#include <vector>

#include "metastore/frsm/context.h"
#include "metastore/frsm/layout.h"

namespace vdisk::metastore::frsm {

struct Follower {
  NodeId node;
  FastTime lease_until = {};
  SlowTime in_touch_until = {};
  bool sealed = false;

  // Of the term's accepts.
  uint64_t answered = 0;
  uint64_t last_answered = 0;
  uint64_t missed = 0;
  uint64_t made_good = 0;  // Of those missed.
};

class Reign {
 public:
  Reign(Context& shared, RangeNo number, RangeLayout given);
  Reign(const Reign&) = delete;

  Round round(uint64_t number) const { return {range, layout.term, number}; }
  // Null if the node is none.
  Follower* follower(NodeId node);
  bool is_in_touch(const Follower& other) const;
  // Whether this node, with the followers for which `counts(const Follower&)`, is a quorum.
  template <typename Counts>
  bool has_quorum(const Counts& counts) const {
    return layout.is_quorum([&](NodeId node) {
      const auto found = std::ranges::find(followers, node, &Follower::node);
      return found == followers.end() || counts(*found);
    });
  }
  bool reaches_quorum() const;
  // Whether no later term can have begun yet.
  bool has_lease() const;

  bool is_gathered(std::string_view key) const { return all_gathered || key < gathered; }
  bool is_leader_only() const;

  void reply(Peer to, const Request& request, Reply reply);
  void reply(Peer to, const Request& request, Verdict verdict);

  // Makes a callback do nothing once the reign has ended.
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

  uint64_t accepts = 0;  // These two number the rounds.
  uint64_t other_rounds = 0;
  std::string gathered;
  bool all_gathered = false;
  bool sealed_here = false;

 private:
  const std::shared_ptr<bool> alive_ = std::make_shared<bool>();
};

}  // namespace vdisk::metastore::frsm
