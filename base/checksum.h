#pragma once

#include <cstdint>
#include <string_view>

namespace vdisk::inline base {

// XXH3, 64 bits. It finds accidents; collisions can be crafted.
uint64_t checksum(std::string_view bytes);
uint64_t checksum(std::string_view bytes, uint64_t seed);

}  // namespace vdisk::inline base
