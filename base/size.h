#pragma once

#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>

#include "base/result.h"

namespace vdisk::inline base {

// Bytes, from such as 512, 0x200, 10g, 1.5T or 10GiB (powers of 1024), or 10 GB (powers of 1000).
// A fraction is rounded to the nearest byte. kInvalid for anything else, or past 2^63.
Result<uint64_t> parse_size(std::string_view text);

// A whole number of seconds, or of a unit: 90, 30s, 5m, 1h, 1d or 2w. From a second to a year.
Result<std::chrono::seconds> parse_seconds(std::string_view text);
// In the largest of those units that it is a whole number of.
std::string format_seconds(std::chrono::seconds time);

}  // namespace vdisk::inline base
