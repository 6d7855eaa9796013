// What a change comes to, given the state of its key.
#pragma once

#include "metastore/frsm/messages.h"

namespace vdisk::metastore::frsm {

enum class Ruling : uint8_t {
  kApply,
  kApplied,  // By an earlier attempt.
  kConflict,
  kUnknown,
};

Ruling judge(const Request& request, const Mutation& mutation, const KeyState& state);

// A tombstone's value: when the leader of which term made it.
std::string tombstone_stamp(Term term, SlowTime now);
// None if it was made in another term.
std::optional<SlowTime> stamped_at(const KeyState& tombstone, Term term);

}  // namespace vdisk::metastore::frsm
