// Decides the next layout. Any node may, and stores its plan by CAS on the layout that it read.
// What it knows of who is up may be wrong in any way: that costs time, and never safety.
#pragma once

#include <map>
#include <optional>
#include <vector>

#include "metastore/frsm/layout.h"

namespace vdisk::metastore::frsm {

// What a running node says of itself, under a lease in etcd.
struct Presence {
  Life life;
  bool passing = false;     // It is about to stop again, and leads only if nobody else can.
  Nodes in_touch;           // The others that answer its beats.
  bool holds_data = false;  // Of another kind than metadata, which keeps it from leaving.

  bool operator==(const Presence&) const = default;
};
using Presences = std::map<NodeId, Presence>;

// What only a range's leader knows.
struct Progress {
  RangeNo range = 0;
  Term term;
  Nodes sealed;     // They have accepted the whole range in this term.
  Nodes caught_up;  // And are not known to have missed anything since.
};

// None if the layout is as it should be.
std::optional<Layout> plan(const Layout& layout, const Presences& present,
                           const std::vector<Progress>& own);

}  // namespace vdisk::metastore::frsm
