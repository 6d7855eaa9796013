#pragma once

#include "cli/images/layer.h"
#include "cli/images/open_image.h"

namespace vdisk::cli {

// The one disk in an archive and in the archives within it, or the member that the options name.
// The archive is read once, in order. A raw disk is passed on as it is read, so its source may
// fail at its very end, when the rest of the archive has shown a second disk or damage.
Result<std::unique_ptr<Source>> open_archive_disk(Layer archive, const ImportOptions& options,
                                                  Scratch& scratch);

}  // namespace vdisk::cli
