// What a cluster's nodes keep in the metastore about themselves, for gc.
#pragma once

#include <map>

#include "metastore/store.h"
#include "vdiskmap/types.h"

namespace vdisk::vdiskmap {

struct IntentState {
  bool is_declared = false;
  uint64_t members = 0;
  metastore::Version version;

  bool operator==(const IntentState&) const = default;
};
using IntentStates = std::map<NodeId, IntentState>;

Result<IntentStates> read_intents(metastore::Store& store);
Result<bool> has_intent(metastore::Store& store, NodeId node);
Status set_intent(metastore::Store& store, NodeId node, bool is_declared, uint64_t members);

// Who last began a pass. It is none, with a zero version, if nobody has.
struct GcLeaseRecord {
  NodeId holder;
  metastore::Version version;
};
Result<GcLeaseRecord> read_gc_lease(metastore::Store& store);
// kConflict unless `seen` is still its version.
Result<metastore::Version> take_gc_lease(metastore::Store& store, metastore::Version seen,
                                         NodeId node);

}  // namespace vdisk::vdiskmap
