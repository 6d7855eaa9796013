#pragma once

#include <cstdint>
#include <string_view>

#include "base/result.h"

namespace vdisk::cli {

enum class FormatKind : uint8_t {
  kRaw,
  kImage,       // Read and written by qemu's tools.
  kCompressed,  // Undone by the program of that name.
  kOther,       // Known only well enough not to be taken for a raw image.
};

struct ImageFormat {
  std::string_view name;
  FormatKind kind;
  std::string_view qemu_name = {};
  std::string_view create_options = {};
};

// The format that an image's first bytes announce; raw if they announce none.
const ImageFormat& format_of(std::string_view head);
// One that --format may give.
Result<const ImageFormat*> format_named(std::string_view name);

}  // namespace vdisk::cli
