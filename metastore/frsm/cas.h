// Decides whether a compare-and-swap applies to a key, also when it is the retry of an attempt that
// may have succeeded.
#pragma once

#include "metastore/frsm/messages.h"

namespace vdisk::metastore::frsm {

enum class CasOutcome : uint8_t {
  kApply,     // The key has the expected version, so the leader should propose the change.
  kApplied,   // An earlier attempt of this request wrote the key's present state.
  kConflict,  // The key has another version, and no attempt has succeeded.
  kUnknown,   // An earlier attempt may have succeeded, and been overwritten since.
};

CasOutcome evaluate_cas(const Request& request, const Mutation& mutation, const KeyState& state);

}  // namespace vdisk::metastore::frsm
