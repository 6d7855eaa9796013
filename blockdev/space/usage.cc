#include "blockdev/space/usage.h"

#include "blockdev/space/collector.h"
#include "blockdev/space/survey.h"

namespace vdisk::blockdev {
namespace {

// Takes `from` down to `to`, and returns by how much. Parts of a store are surveyed at different
// times, so under writes one amount may seem larger than the one that it follows from.
uint64_t step_down(uint64_t& from, uint64_t to) {
  const uint64_t before = std::exchange(from, std::min(from, to));
  return before - from;
}

}  // namespace

Result<Usage> measure_usage(const Context& context, const std::optional<ImageId>& about,
                            const Pace& pace) {
  Usage usage;
  uint64_t written = 0;
  uint64_t distinct = 0;
  uint64_t stored = 0;
  uint64_t compressed = 0;
  uint64_t in_groups = 0;
  VDISK_TRY(survey_store(context, {.purpose = SurveyOptions::Purpose::kMeasure, .without = about},
                         pace, [&](const Survey& survey) {
                           usage.provisioned = survey.provisioned;
                           written = survey.written;
                           uint64_t needed = 0;
                           for (const auto& [id, surveyed] : survey.extents) {
                             const uint64_t plain = surveyed.needed().count() * kBlockSize;
                             distinct += surveyed.mapped.count() * kBlockSize;
                             stored += plain;
                             compressed += std::min(plain, surveyed.needed_bytes());
                             needed += surveyed.needed_bytes();
                           }
                           if (about) usage.freed_by_delete += needed - survey.needed_without;
                           for (const auto& [id, group] : survey.groups) {
                             in_groups += group.bytes.value_or(0);
                             if (group.garbage() * kThoroughShare >= group.bytes)
                               usage.reclaimable += group.garbage();
                           }
                           return Status();
                         }));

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
