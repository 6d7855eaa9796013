// Who is in a cluster, and who holds and leads each range. It is one value in etcd.
//
// Invariants:
// - Any change to a range's leader, to that leader's life, or to the set of its replicas gives the
//   range a new term.
// - The leader is one of the voters.
// - The voters change in two ways only: one of two is dropped, or they become `next`. The second
//   takes a term in which every quorum is of both sets, and the range is sealed on a majority of
//   each. A voter that has never been sealed is not believed: the layout may be from an etcd that
//   went back in time.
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

enum class Standing : uint8_t {
  kIn = 0,
  kDraining = 1,  // Is given no range.
  kLeaving = 2,   // The same, and is dropped from the layout once it holds nothing.
  kLost = 3,      // The same, and the operator says that it will not be back.
};

struct Member {
  NodeId id;
  std::string name;
  std::string zone;     // Empty for one of its own.
  std::string address;  // HOST:PORT.
  Life life;            // The latest that has been seen. No other may lead.
  Standing standing = Standing::kIn;

  bool is_leaving() const { return standing >= Standing::kLeaving; }

  bool operator==(const Member&) const = default;
};

struct RangeLayout {
  Term term;
  NodeId leader;
  Nodes voters;
  Nodes next;  // The voters to be, while the range is moving.

  bool operator==(const RangeLayout&) const = default;

  bool has(NodeId node) const { return is_among(node, voters) || is_among(node, next); }
  // The voters, and then those who are joining them.
  Nodes replicas() const;

  // Whether the nodes for which `counts(NodeId)` are a majority of the voters, and of `next`.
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

  bool operator==(const Layout&) const = default;

  // Null if there is none.
  const Member* find(NodeId node) const;
  Member* find(NodeId node);
  size_t ranges_on(NodeId node) const;

  // That of a cluster of one.
  static Layout first(StoreId cluster, Member founder, size_t ranges);
};

}  // namespace vdisk::metastore::frsm
