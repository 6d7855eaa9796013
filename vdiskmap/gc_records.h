// gc's own records. With the first two, a cluster's nodes coordinate gc. They are in the metastore
// because a node that no longer answers gc may still be running, and may still reach the metastore.
// - A node's sharing intent says that it may be making one key refer to data that it found through
//   another, as in a snapshot or a clone. gc goes on without a silent node only if the node has no
//   intent declared, and its record stays unchanged throughout the mark phase.
// - The gc lease names the one node that may run the passes that change the store.
//
// SharingIntent and GcLease in blockdev/io/gc_coordinator.h are how these are used, and
// docs/internals/gc.md has the argument.
#pragma once

#include <map>

#include "metastore/store.h"
#include "vdiskmap/types.h"

namespace vdisk::vdiskmap {

struct IntentState {
  bool is_declared = false;
  // The epoch of the cluster's membership as the node knew it when it wrote the record. If that is
  // later than gc's own, a node may have joined that gc does not know of.
  uint64_t membership_epoch = 0;
  metastore::Version version;  // It reveals an intent that began and ended between two reads.

  bool operator==(const IntentState&) const = default;
};
using IntentStates = std::map<NodeId, IntentState>;

// Returns the record of each node that has ever written one.
Result<IntentStates> read_intents(metastore::Store& store);
Result<bool> has_intent(metastore::Store& store, NodeId node);
// Always writes the key, even with the value that it has. That makes a CAS fail which an earlier
// process of the node may still have in flight.
Status set_intent(metastore::Store& store, NodeId node, bool is_declared,
                  uint64_t membership_epoch);

// The node that took the lease last. The record is never cleared, so the holder may have finished
// long ago. If no node has ever taken the lease, `holder` is none and `version` is zero.
struct GcLeaseRecord {
  NodeId holder;
  metastore::Version version;
};
Result<GcLeaseRecord> read_gc_lease(metastore::Store& store);
// Makes `node` the holder. Fails with kConflict unless the record's version is still `seen`.
Result<metastore::Version> take_gc_lease(metastore::Store& store, metastore::Version seen,
                                         NodeId node);

// What the last round of gc found, in format 2. No safety depends on these figures.
struct SpaceTotals {
  // The sums over the counted groups, in bytes. Each node paces its writers by them.
  uint64_t live = 0;
  uint64_t garbage = 0;
  uint64_t writers = 0;  // How many nodes held a disk.
  // The mapped blocks of the extents that store nothing, since all their blocks are duplicates.
  uint64_t groupless_blocks = 0;
  // How many entries of the fingerprint index gc has yet to check, and where it goes on.
  uint64_t fingerprints_to_check = 0;
  uint64_t next_fingerprint = 0;
};

// Each round of gc rewrites the totals before it changes anything else. So while their version
// stays the same, no other round has begun.
struct StoredTotals : SpaceTotals {
  metastore::Version version;
};

Result<StoredTotals> read_space_totals(metastore::Store& store);
// Updates `totals.version`. Fails with kBusy if another node has written the totals meanwhile.
Status write_space_totals(metastore::Store& store, StoredTotals& totals);

}  // namespace vdisk::vdiskmap
