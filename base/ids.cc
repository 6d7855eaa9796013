#include "base/ids.h"

#include <fmt/core.h>

#include <charconv>
#include <random>

namespace vdisk::inline base {

std::string format_id(uint64_t id) { return fmt::format("{:016x}", id); }

uint64_t parse_id(std::string_view text) {
  uint64_t id = 0;
  const char* const end = std::from_chars(text.begin(), text.end(), id, 16).ptr;
  return text.size() == 16 && end == text.end() ? id : 0;
}

uint64_t random_id() {
  std::random_device source;
  return std::uniform_int_distribution<uint64_t>(1)(source);
}

}  // namespace vdisk::inline base
