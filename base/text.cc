#include "base/text.h"

#include <absl/strings/ascii.h>
#include <fmt/core.h>

#include <array>
#include <ctime>

namespace vdisk::inline base {

std::string one_line(std::string_view text) {
  std::string line;
  for (const char c : text) {
    const auto byte = static_cast<unsigned char>(c);
    if (byte < 0x20 || byte == 0x7f) {
      line += fmt::format("\\x{:02x}", byte);
    } else {
      line += c;
    }
  }
  return line;
}

std::string quote(std::string_view text) {
  constexpr size_t kLongest = 400;
  return fmt::format("'{}{}'", one_line(text.substr(0, kLongest)),
                     text.size() > kLongest ? "..." : "");
}

std::string escape_for_uri(std::string_view path) {
  std::string escaped;
  for (const char c : path) {
    const bool plain =
        absl::ascii_isalnum(c) || std::string_view("/._-~").find(c) != std::string::npos;
    escaped += plain ? std::string(1, c) : fmt::format("%{:02X}", static_cast<unsigned char>(c));
  }
  return escaped;
}

std::string format_time(int64_t unix_seconds, const char* format) {
  const std::time_t seconds = unix_seconds;
  std::tm utc{};
  std::array<char, 64> text{};
  if (::gmtime_r(&seconds, &utc) != nullptr) std::strftime(text.data(), text.size(), format, &utc);
  return text.data();
}

std::string format_size(uint64_t bytes) {
  constexpr std::array kUnits = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
  size_t unit = 0;
  uint64_t scale = 1;
  for (; bytes / scale >= 1024; scale *= 1024) ++unit;
  if (bytes % scale == 0) return fmt::format("{} {}", bytes / scale, kUnits[unit]);
  return fmt::format("{:.1f} {}", static_cast<double>(bytes) / static_cast<double>(scale),
                     kUnits[unit]);
}

}  // namespace vdisk::inline base
