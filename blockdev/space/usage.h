#pragma once

#include <optional>

#include "blockdev/catalog/info.h"
#include "blockdev/space/mark_phase.h"
#include "blockdev/space/reports.h"

namespace vdisk::blockdev {

// Of what has been checkpointed, and leaving out `metadata` and `reserve`. A disk that is asked
// `about` counts with its snapshots.
Result<Usage> measure_usage(const MarkPhase& mark, const std::optional<ImageId>& about,
                            const Pace& pace);

}  // namespace vdisk::blockdev
