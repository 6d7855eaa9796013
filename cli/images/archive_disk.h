// Imports a disk from a tar, OVA, zip or 7z archive.
#pragma once

#include "cli/images/layer.h"
#include "cli/images/open_image.h"

namespace vdisk::cli {

// Opens the only disk in an archive and in the archives nested within it, or else the member that
// `options` names. The archive is read once, in order. A raw disk is passed on while it is read, so
// the source may still fail at its very end, if the rest of the archive has a second disk or
// damage.
Result<std::unique_ptr<Source>> open_archive_disk(Layer archive, const ImportOptions& options,
                                                  Scratch& scratch);

}  // namespace vdisk::cli
