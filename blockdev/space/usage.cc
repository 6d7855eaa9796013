#include "blockdev/space/usage.h"

#include "blockdev/space/collector.h"

namespace vdisk::blockdev {
namespace {

// Lowers `from` to `to`, but never raises it, and returns the difference. The parts of a store are
// marked at different times, so during writes an amount may seem larger than the one that it is
// part of.
uint64_t step_down(uint64_t& from, uint64_t to) {
  const uint64_t before = std::exchange(from, std::min(from, to));
  return before - from;
}

}  // namespace

Result<Usage> measure_usage(const MarkPhase& mark, const std::optional<ImageId>& about,
                            const Pace& pace) {
  Usage usage;
  uint64_t written = 0;
  uint64_t distinct = 0;
  uint64_t stored = 0;
  uint64_t compressed = 0;
  uint64_t in_groups = 0;
  const auto add_part = [&](const MarkResult& marks) {
    usage.provisioned = marks.provisioned;
    written = marks.written;
    uint64_t needed = 0;
    for (const auto& [id, marked] : marks.extents) {
      const uint64_t plain = marked.needed().count() * kBlockSize;
      distinct += marked.mapped.count() * kBlockSize;
      stored += plain;
      compressed += std::min(plain, marked.needed_bytes());
      needed += marked.needed_bytes();
    }
    if (about) usage.freed_by_delete += needed - marks.needed_without;
    for (const auto& [id, group] : marks.groups) {
      in_groups += group.bytes.value_or(0);
      if (group.garbage() * kThoroughShare >= group.bytes) usage.reclaimable += group.garbage();
    }
    return Status();
  };
  VDISK_TRY(
      mark.run({.purpose = MarkOptions::Purpose::kMeasure, .without = about}, pace, add_part));

  uint64_t left = usage.provisioned;
  usage.saved_thin = step_down(left, written);
  usage.written = left;
  usage.saved_sharing = step_down(left, distinct);
  usage.saved_dedup = step_down(left, stored);
  usage.saved_compression = step_down(left, compressed);
  usage.live = left;
  usage.physical = std::max(in_groups, usage.live + usage.reclaimable);
  usage.overhead = usage.physical - usage.live - usage.reclaimable;
  return usage;
}

}  // namespace vdisk::blockdev
