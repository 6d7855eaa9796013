// Writes a daemon's log lines to standard error.
#pragma once

#include <cstdint>
#include <string_view>

namespace vdisk::inline base {

// The numbers are syslog's.
enum class Severity : uint8_t { kError = 3, kWarning = 4, kInfo = 6 };

// Writes the line in one system call, without a timestamp. If standard error goes to journald, the
// line starts with its severity.
void write_log(Severity severity, std::string_view line);

}  // namespace vdisk::inline base
