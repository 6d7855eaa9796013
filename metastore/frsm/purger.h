// The second phase of a delete: erases tombstones from all of a range's replicas.
//
// Invariants:
// - A tombstone is erased only once every replica, the leader included, has it durably and is
//   sealed in the term. Then no replica has an older value, and the absent key outranks any older
//   value that comes back.
// - A tombstone is kept for Tuning::tombstone_grace, which outlasts every request that may have
//   created the key.
#pragma once

#include <list>

#include "metastore/frsm/proposer.h"
#include "metastore/frsm/range_replicator.h"

namespace vdisk::metastore::frsm {

// It is created once the LeaderScan is complete.
class Purger {
 public:
  Purger(LeaderTerm& leader_term, Proposer& proposer, std::list<RangeReplicator>& replicators);

  void tick();

 private:
  void note_tombstone(SlowTime made);
  void purge_next_page();
  void purge(const Page& page);

  LeaderTerm& leader_term_;
  Context& context_;
  Proposer& proposer_;
  std::list<RangeReplicator>& replicators_;
  const SlowTime scanned_at_;       // Tombstones of earlier terms count as made at this time.
  std::optional<SlowTime> oldest_;  // When the oldest tombstone that awaits a pass was made.

  // Set during a pass, which erases the tombstones that were made up to this time.
  std::optional<SlowTime> horizon_;
  std::string from_;  // Where the pass's next page starts.
  bool reading_ = false;
};

}  // namespace vdisk::metastore::frsm
