// Reads gzip, zstd, xz, lzma, lzip, lz4 and bzip2.
#pragma once

#include "cli/images/input.h"

namespace vdisk::cli {

// Returns the decompressed content of `input`. Concatenated streams are read as one. The result
// reports its end only if every checksum is right, and the last stream is followed by nothing but
// zeroes or, after gzip, OpenWrt's signature.
Result<std::unique_ptr<Input>> decompress(std::unique_ptr<Input> input,
                                          const ImageFormat& compression);

}  // namespace vdisk::cli
