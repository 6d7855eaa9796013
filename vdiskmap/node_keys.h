// What a cluster's nodes keep in the metastore about themselves, for gc.
#pragma once

#include <map>

#include "metastore/store.h"
#include "vdiskmap/types.h"

namespace vdisk::vdiskmap {

struct GateState {
  bool is_open = false;
  uint64_t members = 0;
  metastore::Version version;

  bool operator==(const GateState&) const = default;
};
using Gates = std::map<NodeId, GateState>;

Result<Gates> read_gates(metastore::Store& store);
Result<bool> is_gate_open(metastore::Store& store, NodeId node);
Status set_gate(metastore::Store& store, NodeId node, bool is_open, uint64_t members);

// Who last began a pass. It is none, with a zero version, if nobody has.
struct Turn {
  NodeId holder;
  metastore::Version version;
};
Result<Turn> read_turn(metastore::Store& store);
// kConflict unless `seen` is still its version.
Result<metastore::Version> take_turn(metastore::Store& store, metastore::Version seen, NodeId node);

}  // namespace vdisk::vdiskmap
