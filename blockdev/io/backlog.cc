#include "blockdev/io/backlog.h"

#include <algorithm>

namespace vdisk::blockdev {

void Backlog::add(uint64_t records) {
  if (records == 0) return;
  sums_.records += static_cast<int64_t>(records);
  if (records_.fetch_add(records) == 0) ++sums_.disks;
}

void Backlog::remove(uint64_t records) {
  if (records == 0) return;
  sums_.records -= static_cast<int64_t>(records);
  if (records_.fetch_sub(records) == records) --sums_.disks;
}

uint64_t Backlog::disks() const { return std::max<int64_t>(sums_.disks, 1); }

uint64_t Backlog::limit(uint64_t halves) const {
  const uint64_t all = options_.all_checkpoint_records * halves / 2;
  const uint64_t others = std::max<int64_t>(sums_.records - static_cast<int64_t>(records_), 0);
  const uint64_t share = std::max(all - std::min(all, others), all / disks());
  return std::max<uint64_t>(std::min(share, options_.checkpoint_records * halves / 2), 1);
}

Pacer::Seconds Backlog::delay() const {
  constexpr Pacer::Seconds kScale{0.5};
  constexpr Pacer::Seconds kLongest{1.0 / 64};  // So 32 small writes wait for half a second.
  const uint64_t records = records_;
  const uint64_t start = limit(3);
  if (records <= start) return {};
  const uint64_t end = limit(4);
  if (records >= end) return kLongest;
  const double used = static_cast<double>(records - start) / static_cast<double>(end - start);
  return std::min(kScale * used / static_cast<double>(end - records), kLongest);
}

}  // namespace vdisk::blockdev
