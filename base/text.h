// Formats text, times and sizes for messages and reports.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace vdisk::inline base {

// `text` with its control characters escaped, so that it stays one harmless line.
std::string one_line(std::string_view text);

// Prepares a user's text for a message: in quotes, on one line, and cut short if it is huge.
std::string quote(std::string_view text);

// A path, percent-encoded for the query of a URI.
std::string escape_for_uri(std::string_view path);

// Formats the time in UTC. `format` is strftime's.
std::string format_time(int64_t unix_seconds, const char* format = "%FT%TZ");

// Returns text such as "512 B" or "1.5 GiB".
std::string format_size(uint64_t bytes);

}  // namespace vdisk::inline base
