#include "metastore/frsm/judge.h"

namespace vdisk::metastore::frsm {
namespace {

// Whether the key shows that no earlier attempt won, given that the last write was another's.
bool rules_out_earlier(const Request& request, const Mutation& mutation, const KeyState& state) {
  if (const auto& expected = mutation.expected) {
    return state.version == *expected ||
           state.version == Version{expected->epoch, expected->timestamp + 1};
  }
  // A create would have left an epoch of its term, and a tombstone outlasts the request.
  return term_of(state.version) < request.in_doubt;
}

}  // namespace

Ruling judge(const Request& request, const Mutation& mutation, const KeyState& state) {
  if (request.in_doubt != Term()) {
    if (state.writer == request.tag) return Ruling::kApplied;
    if (!rules_out_earlier(request, mutation, state)) return Ruling::kUnknown;
  }
  const auto present = state.live ? std::optional(state.version) : std::nullopt;
  return mutation.expected == present ? Ruling::kApply : Ruling::kConflict;
}

std::string tombstone_stamp(Term term, SlowTime now) {
  std::string stamp;
  put_varint(stamp, term.value);
  put_varint(stamp, now.time_since_epoch().count());
  return stamp;
}

std::optional<SlowTime> stamped_at(const KeyState& tombstone, Term term) {
  VarintReader stamp(tombstone.value);
  if (stamp.next() != term.value) return std::nullopt;
  return SlowTime(Duration(stamp.next()));
}

}  // namespace vdisk::metastore::frsm
