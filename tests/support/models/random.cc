#include "tests/support/models/random.h"

#include <cstdlib>
#include <cstring>

namespace vdisk::test {

std::string Random::bytes(size_t length) {
  std::string bytes(length + 8, '\0');
  for (size_t at = 0; at < length; at += 8) {
    const uint64_t word = next();
    std::memcpy(&bytes[at], &word, 8);
  }
  bytes.resize(length);
  return bytes;
}

std::vector<uint64_t> seeds(uint64_t count) {
  uint64_t first = 1;
  uint64_t last = count;
  if (const char* given = std::getenv("VDISK_SEEDS")) {  // NOLINT(concurrency-mt-unsafe)
    const std::string range = given;
    first = std::stoull(range);
    last = std::stoull(range.substr(range.find('-') + 1));
  }
  std::vector<uint64_t> all;
  for (uint64_t seed = first; seed <= last; ++seed) all.push_back(seed);
  return all;
}

}  // namespace vdisk::test
