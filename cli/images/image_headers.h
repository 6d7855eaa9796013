// Facts that have to be read from an image's own headers, because qemu does not report them.
#pragma once

#include "cli/images/image_file.h"

namespace vdisk::cli {

// Whether a VHDX may have changes in its log that have not been applied.
Result<bool> has_vhdx_log(const ImageFile& file);
Result<bool> is_differencing_vhdx(const ImageFile& file);

// Fails for an image that is shorter than its headers say, in the formats where qemu would read
// zeroes for the rest without notice.
Status check_length(const ImageFile& file, const ImageFormat& format);

}  // namespace vdisk::cli
