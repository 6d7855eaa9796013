#pragma once

#include "cli/images/input.h"

namespace vdisk::cli {

// What a compressed input holds. Concatenated streams are read as one. The end is reached only if
// every checksum is right, and nothing but zeroes follows the last stream.
Result<std::unique_ptr<Input>> decompress(std::unique_ptr<Input> input,
                                          const ImageFormat& compression);

}  // namespace vdisk::cli
