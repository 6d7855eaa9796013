// Measures where a store's space goes, for 'vdisk df'.
#pragma once

#include <optional>

#include "blockdev/catalog/info.h"
#include "blockdev/space/mark_phase.h"
#include "blockdev/space/reports.h"

namespace vdisk::blockdev {

// Covers the data that has been checkpointed, and leaves Usage::metadata and Usage::reserve to the
// caller. If `about` is a disk, Usage::freed_by_delete includes its snapshots.
Result<Usage> measure_usage(const MarkPhase& mark, const std::optional<ImageId>& about,
                            const Pace& pace);

}  // namespace vdisk::blockdev
