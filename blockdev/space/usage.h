// Measures where a store's space goes, for 'vdisk df'.
#pragma once

#include <optional>

#include "blockdev/catalog/info.h"
#include "blockdev/space/forecast.h"
#include "blockdev/space/mark_phase.h"
#include "blockdev/space/reports.h"

namespace vdisk::blockdev {

// Both cover the data that has been checkpointed, and leave Usage::metadata and Usage::reserve to
// the caller. If `about` is a disk, Usage::freed_by_delete includes its snapshots. In format 2:
// adds up the groups' kept figures.
Result<Usage> add_up_usage(vdiskmap::Maps& maps, GroupStore& groups, Forecast& forecast,
                           const std::optional<ImageId>& about);
// In format 1: marks the whole store.
Result<Usage> measure_usage(const MarkPhase& mark, const std::optional<ImageId>& about,
                            const Pace& pace);

}  // namespace vdisk::blockdev
