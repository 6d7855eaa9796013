// A daemon's own lines on standard error.
#pragma once

#include <cstdint>
#include <string_view>

namespace vdisk::inline base {

// As syslog numbers them.
enum class Severity : uint8_t { kError = 3, kWarning = 4, kInfo = 6 };

// One line in one write, with no time. If standard error is journald's, it leads with the severity.
void write_log(Severity severity, std::string_view line);

}  // namespace vdisk::inline base
