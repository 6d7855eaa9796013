// What must be known of an image before qemu is trusted to read it.
#pragma once

#include <string>

#include "cli/image_io.h"

namespace vdisk::cli {

// `path` leads qemu's tools to `input`. Without `follow`, refuses an image that names another
// file. Refuses one that is cut or damaged, where qemu would read zeroes for what is missing.
Status check_image(const Input& input, const std::string& path, const ImageFormat& format,
                   bool follow);

}  // namespace vdisk::cli
