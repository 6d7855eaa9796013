// The layout says which nodes are in a cluster, and which of them hold and lead each range. It is
// one value in etcd. planner.h decides how it changes.
//
// Invariants:
// - Any change to a range's leader, to that leader's incarnation, or to the set of its replicas
//   gives the range a new term.
// - The leader is one of the voters.
// - The voters change in only two ways. If there are two, a lost one may be dropped. Otherwise they
//   are replaced by `next`, as in Raft's joint consensus: that takes a term in which every quorum
//   is a majority of both sets, and in which the range has been sealed on such a quorum.
// - A voter that has never been sealed is ignored when a leader looks for a key's state. It may
//   hold nothing, if the layout is from an etcd that went back in time.
#pragma once

#include <algorithm>
#include <string>
#include <vector>

#include "metastore/frsm/key_state.h"

namespace vdisk::metastore::frsm {

inline constexpr size_t kReplicas = 3;
inline constexpr size_t kMaxMembers = 64;

using Nodes = std::vector<NodeId>;

inline bool is_among(NodeId node, const Nodes& nodes) {
  return std::ranges::find(nodes, node) != nodes.end();
}

// Whether a member is meant to hold data, as the operator has set it. Commands call this its
// standing. Only members that are kIn are given ranges.
enum class MemberState : uint8_t {
  kIn = 0,
  kDraining = 1,  // Its ranges move to other members, but it stays in the layout.
  kLeaving = 2,   // It drains, and is dropped from the layout once it holds no range and no data.
  kLost = 3,      // It will not be back, and is dropped as soon as it holds no range.
};

struct Member {
  NodeId id;
  std::string name;
  std::string zone;     // Empty if the member is a zone of its own.
  std::string address;  // HOST:PORT.
  // The latest incarnation that the planner has seen. No other may lead.
  Incarnation incarnation;
  MemberState state = MemberState::kIn;

  bool is_leaving() const { return state >= MemberState::kLeaving; }

  bool operator==(const Member&) const = default;
};

struct RangeLayout {
  Term term;
  NodeId leader;
  Nodes voters;
  Nodes next;  // The future voters while the range is moving, and otherwise empty.

  bool operator==(const RangeLayout&) const = default;

  bool has(NodeId node) const { return is_among(node, voters) || is_among(node, next); }
  // Returns the voters, followed by the nodes that are joining them.
  Nodes replicas() const;

  // Whether the nodes for which `counts(NodeId)` is true are a majority of the voters and, while
  // the range is moving, also of `next`.
  template <typename Counts>
  bool is_quorum(const Counts& counts) const {
    const auto most_of = [&](const Nodes& nodes) {
      return 2 * static_cast<size_t>(std::ranges::count_if(nodes, counts)) > nodes.size();
    };
    return most_of(voters) && (next.empty() || most_of(next));
  }
};

struct Layout {
  StoreId cluster;
  Term epoch;  // Rises with each change.
  std::vector<Member> members;
  std::vector<RangeLayout> ranges;
  // The version in which the layout is encoded, which is 1 or 2. Both have the same fields, but
  // release 0.1.0 refuses version 2, and so can neither join nor follow such a cluster.
  uint64_t version = 1;

  bool operator==(const Layout&) const = default;

  // Returns null if the node is not a member.
  const Member* find(NodeId node) const;
  Member* find(NodeId node);
  // Counts the ranges of which the node is a replica.
  size_t ranges_on(NodeId node) const;

  // The layout of a new cluster, whose only member is `founder`.
  static Layout first(StoreId cluster, Member founder, size_t ranges);
};

}  // namespace vdisk::metastore::frsm
