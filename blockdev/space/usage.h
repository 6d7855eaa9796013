#pragma once

#include <optional>

#include "blockdev/catalog/info.h"
#include "blockdev/io/context.h"
#include "blockdev/io/pace.h"
#include "blockdev/space/reports.h"

namespace vdisk::blockdev {

// Of what has been checkpointed, and leaving out `metadata` and `reserve`. A disk that is asked
// `about` counts with its snapshots.
Result<Usage> measure_usage(const Context& context, const std::optional<ImageId>& about,
                            const Pace& pace);

}  // namespace vdisk::blockdev
