// Decides the next layout: it replaces leaders, and moves ranges to where the ring wants them. Any
// node may plan, and stores its plan in etcd by CAS on the layout that it read. The planner's idea
// of which nodes are up may be wrong in any way. That costs time, and never safety.
#pragma once

#include <map>
#include <optional>
#include <vector>

#include "metastore/frsm/layout.h"

namespace vdisk::metastore::frsm {

// What a running node publishes about itself in etcd, under an etcd lease.
struct Presence {
  Incarnation incarnation;
  // The node will stop again soon, as when it runs for one command. It leads only if no other can.
  bool is_short_lived = false;
  Nodes reachable;          // The other members that answer its heartbeats.
  bool holds_data = false;  // It still holds disks' data, which keeps it from leaving.

  bool operator==(const Presence&) const = default;
};
using Presences = std::map<NodeId, Presence>;

// How far a range's replicas have got in the present term. Only the range's leader knows this, so
// only that node can finish a move, or hand the range back to its home.
struct Progress {
  RangeNo range = 0;
  Term term;
  Nodes sealed;     // The replicas that have accepted the whole range in this term.
  Nodes caught_up;  // The sealed followers that are reachable, and not known to be behind.
};

// Returns the next layout, or nothing if `layout` needs no change. `own` has the ranges that the
// calling node leads.
std::optional<Layout> plan(const Layout& layout, const Presences& present,
                           const std::vector<Progress>& own);

}  // namespace vdisk::metastore::frsm
