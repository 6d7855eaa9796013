// A deleted key is stored as a tombstone, whose value records when it was made. The Purger reads
// that time to decide whether the tombstone is old enough to be erased.
#pragma once

#include <optional>
#include <string>

#include "metastore/frsm/clocks.h"
#include "metastore/frsm/key_state.h"

namespace vdisk::metastore::frsm {

// Returns the value for a tombstone that the leader of `term` makes at `now`.
std::string tombstone_stamp(Term term, SlowTime now);
// Returns when the tombstone was made, or nothing if that was not in `term`. The time of another
// term may be from another node's clock, and cannot be compared.
std::optional<SlowTime> stamped_at(const KeyState& tombstone, Term term);

}  // namespace vdisk::metastore::frsm
