#include "metastore/frsm/tombstone.h"

namespace vdisk::metastore::frsm {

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
