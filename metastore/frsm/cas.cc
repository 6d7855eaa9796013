#include "metastore/frsm/cas.h"

namespace vdisk::metastore::frsm {
namespace {

// Whether `state`, which another request wrote, proves that no earlier attempt of this request
// succeeded. A successful attempt would have taken the version right after the expected one.
bool rules_out_earlier(const Request& request, const Mutation& mutation, const KeyState& state) {
  if (const auto& expected = mutation.expected) {
    return state.version == *expected ||
           state.version == Version{expected->epoch, expected->timestamp + 1};
  }
  // A successful create would have left an epoch of its own term or a later one. That holds even if
  // the key was then deleted, since a tombstone outlasts the request.
  return term_of(state.version) < request.in_doubt;
}

}  // namespace

CasOutcome evaluate_cas(const Request& request, const Mutation& mutation, const KeyState& state) {
  if (request.in_doubt != Term()) {
    if (state.writer == request.tag) return CasOutcome::kApplied;
    if (!rules_out_earlier(request, mutation, state)) return CasOutcome::kUnknown;
  }
  const auto present = state.live ? std::optional(state.version) : std::nullopt;
  return mutation.expected == present ? CasOutcome::kApply : CasOutcome::kConflict;
}

}  // namespace vdisk::metastore::frsm
