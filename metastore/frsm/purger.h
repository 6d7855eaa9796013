// The second phase of a delete: erases tombstones from all of a range's replicas.
//
// Invariants:
// - A tombstone goes only once every replica, this one included, has it durably and is sealed in
//   the term. Then no replica has an older value, and an absent key outranks any that comes back.
// - It has outlasted every request that may have created the key.
#pragma once

#include <list>

#include "metastore/frsm/proposer.h"
#include "metastore/frsm/spreader.h"

namespace vdisk::metastore::frsm {

// Only once the range is gathered.
class Purger {
 public:
  Purger(Reign& reign, Proposer& proposer, std::list<Spreader>& spreaders);

  void tick();

 private:
  void note_tombstone(SlowTime made);
  void purge_next_page();
  void purge(const Page& page);

  Reign& reign_;
  Context& context_;
  Proposer& proposer_;
  std::list<Spreader>& spreaders_;
  const SlowTime gathered_at_;  // Tombstones of earlier terms count as made then.
  std::optional<SlowTime> oldest_;

  std::optional<SlowTime> horizon_;  // Of the pass under way: those made until then go.
  std::string from_;
  bool reading_ = false;
};

}  // namespace vdisk::metastore::frsm
