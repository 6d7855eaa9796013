#pragma once

#include <string_view>

namespace vdisk::cli {

// The format that an image's first bytes announce, by its usual name; "raw" if they announce none.
std::string_view format_of(std::string_view head);

}  // namespace vdisk::cli
