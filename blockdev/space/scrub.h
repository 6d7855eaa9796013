// Scrub: reads every block that is in use from the drive, by way of all three maps, and names the
// disks and ranges where that fails. It changes nothing.
#pragma once

#include "blockdev/io/context.h"
#include "blockdev/io/pace.h"
#include "blockdev/space/reports.h"

namespace vdisk::blockdev {

// Covers what has been checkpointed.
Result<ScrubReport> scrub_store(const Context& context, const Pace& pace);

}  // namespace vdisk::blockdev
