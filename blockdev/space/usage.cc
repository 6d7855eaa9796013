#include "blockdev/space/usage.h"

#include <algorithm>

#include "vdiskmap/gc_records.h"

namespace vdisk::blockdev {
namespace {

// Lowers `from` to `to`, but never raises it, and returns the difference. The amounts are read at
// different times, so during writes one may seem larger than the one that it is part of.
uint64_t step_down(uint64_t& from, uint64_t to) {
  const uint64_t before = std::exchange(from, std::min(from, to));
  return before - from;
}

struct UsageSums {
  uint64_t provisioned = 0;
  uint64_t written = 0;
  vdiskmap::GroupUsage total;
  uint64_t reclaimable = 0;

  void add_group(uint64_t bytes, uint64_t needed_bytes) {
    total.bytes += bytes;
    const uint64_t garbage = garbage_in(bytes, needed_bytes);
    if (garbage * kThoroughShare >= bytes) reclaimable += garbage;
  }

  Usage finish(uint64_t freed_by_delete) const {
    Usage usage;
    uint64_t left = usage.provisioned = provisioned;
    usage.saved_thin = step_down(left, written);
    usage.written = left;
    usage.saved_sharing = step_down(left, total.mapped_blocks * kBlockSize);
    usage.saved_dedup = step_down(left, total.needed_blocks * kBlockSize);
    usage.saved_compression = step_down(left, total.data_bytes);
    usage.live = left;
    usage.reclaimable = reclaimable;
    usage.physical = std::max(total.bytes, usage.live + reclaimable);
    usage.overhead = usage.physical - usage.live - reclaimable;
    usage.freed_by_delete = freed_by_delete;
    return usage;
  }
};

// Counts a group that gc has not counted yet. Just after an upgrade there may be too many of those,
// and the rest are then taken to be full of live data.
Result<vdiskmap::GroupUsage> count_young_group(vdiskmap::Maps& maps, GroupStore& groups, GroupId id,
                                               const vdiskmap::GroupRecord& record,
                                               size_t& counted) {
  constexpr size_t kMostCounted = 2048;
  const uint64_t bytes = groups.bytes(id, record).value_or(0);
  const uint64_t blocks = bytes / extentstore::kRecordSize;
  if (++counted > kMostCounted)
    return vdiskmap::GroupUsage{bytes, blocks, blocks, bytes, blocks * kBlockSize};
  vdiskmap::GroupUsage usage = VDISK_TRY(read_group_content(maps, id)).usage;
  usage.bytes = bytes;
  return usage;
}

}  // namespace

Result<Usage> add_up_usage(vdiskmap::Maps& maps, GroupStore& groups, Forecast& forecast,
                           const std::optional<ImageId>& about) {
  UsageSums sums;
  std::tie(sums.provisioned, sums.written) = add_up_roots(VDISK_TRY(read_roots(maps)));
  sums.total.mapped_blocks = VDISK_TRY(vdiskmap::read_space_totals(maps.store)).groupless_blocks;
  struct Sizes {
    GroupId id;
    uint64_t bytes = 0;
    uint64_t needed_bytes = 0;
  };
  std::vector<Sizes> sizes;
  size_t counted = 0;
  VDISK_TRY(maps.groups.for_each([&](GroupId id, const vdiskmap::GroupRecord& record) -> Status {
    const vdiskmap::GroupUsage usage =
        record.usage ? *record.usage
                     : VDISK_TRY(count_young_group(maps, groups, id, record, counted));
    sums.total.mapped_blocks += usage.mapped_blocks;
    sums.total.needed_blocks += usage.needed_blocks;
    sums.total.data_bytes += usage.data_bytes;
    sizes.push_back({id, usage.bytes, usage.needed_bytes});
    return {};
  }));
  // This comes second, so that what the reaper stores meanwhile is not subtracted twice.
  const UsageDrops drops = VDISK_TRY(forecast.of_dropped_roots());
  for (const auto& [id, drop] : drops) drop.apply_to(sums.total);
  for (const auto& [id, bytes, needed_bytes] : sizes) {
    const auto drop = drops.find(id);
    const uint64_t dropped = drop != drops.end() ? drop->second.needed_bytes : 0;
    sums.add_group(bytes, needed_bytes - std::min(needed_bytes, dropped));
  }
  uint64_t freed = 0;
  if (about) {
    for (const auto& [id, drop] : VDISK_TRY(forecast.of_deleting(*about)))
      freed += drop.needed_bytes;
  }
  return sums.finish(freed);
}

Result<Usage> measure_usage(const MarkPhase& mark, const std::optional<ImageId>& about,
                            const Pace& pace) {
  UsageSums sums;
  uint64_t freed = 0;
  const auto add_part = [&](const MarkResult& marks) {
    sums.provisioned = marks.provisioned;
    sums.written = marks.written;
    uint64_t needed = 0;
    for (const auto& [id, marked] : marks.extents) {
      const uint64_t blocks = marked.needed().count();
      sums.total.mapped_blocks += marked.mapped.count();
      sums.total.needed_blocks += blocks;
      sums.total.data_bytes += std::min(blocks * kBlockSize, marked.needed_bytes());
      needed += marked.needed_bytes();
    }
    if (about) freed += needed - marks.needed_without;
    for (const auto& [id, group] : marks.groups)
      sums.add_group(group.bytes.value_or(0), group.needed_bytes);
    return Status();
  };
  VDISK_TRY(
      mark.run({.purpose = MarkOptions::Purpose::kMeasure, .without = about}, pace, add_part));
  return sums.finish(freed);
}

}  // namespace vdisk::blockdev
