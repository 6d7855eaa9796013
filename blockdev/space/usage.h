#pragma once

#include <optional>

#include "blockdev/context.h"
#include "blockdev/info.h"
#include "blockdev/space/pace.h"
#include "blockdev/space/reports.h"

namespace vdisk::blockdev {

// Of what has been checkpointed, and leaving out `metadata` and `reserve`. A disk that is asked
// `about` counts with its snapshots.
Result<Usage> measure_usage(const Context& context, const std::optional<ImageId>& about,
                            const Pace& pace);

}  // namespace vdisk::blockdev
