#pragma once

#include <chrono>
#include <cstdint>
#include <string_view>

#include "base/result.h"

namespace vdisk::inline base {

// Bytes, from such as 512, 0x200, 10g, 1.5T or 10GiB (powers of 1024), or 10 GB (powers of 1000).
// A fraction is rounded to the nearest byte. kInvalid for anything else, or past 2^63.
Result<uint64_t> parse_size(std::string_view text);

// A whole number of them, from 1 to a week's.
Result<std::chrono::seconds> parse_seconds(std::string_view text);

}  // namespace vdisk::inline base
