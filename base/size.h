// Parses sizes and durations as a user writes them.
#pragma once

#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>

#include "base/result.h"

namespace vdisk::inline base {

// Parses a size in bytes, such as 512, 0x200, 10g, 1.5T or 10GiB (powers of 1024), or 10 GB (powers
// of 1000). A fraction is rounded to the nearest byte. Fails with kInvalid for any other text, and
// for 2^63 bytes or more.
Result<uint64_t> parse_size(std::string_view text);

// Parses a duration from a second to a year, such as 90, 30s, 5m, 1h, 1d or 2w.
Result<std::chrono::seconds> parse_seconds(std::string_view text);
// Uses the largest unit that divides the duration: 7200 seconds are "2h", and 90 are "90s".
std::string format_seconds(std::chrono::seconds time);

}  // namespace vdisk::inline base
