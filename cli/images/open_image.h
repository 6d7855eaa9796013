// From what a user gives to import to the bytes of the disk.
#pragma once

#include <chrono>

#include "cli/images/input.h"
#include "cli/images/scratch.h"

namespace vdisk::cli {

struct ImportOptions {
  const ImageFormat* format = nullptr;  // Null if the content decides.
  std::string member;
  bool allow_backing = false;
  std::chrono::seconds timeout{};
};

// `source` is a path, "-" or a URL.
Result<std::unique_ptr<Source>> open_image(const std::string& source, const ImportOptions& options,
                                           Scratch& scratch);

}  // namespace vdisk::cli
