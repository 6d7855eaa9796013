// The checksum that vdisk's stored and wire formats use.
#pragma once

#include <cstdint>
#include <string_view>

namespace vdisk::inline base {

// XXH3, 64 bits. It detects accidental damage, but an attacker can craft collisions.
uint64_t checksum(std::string_view bytes);
uint64_t checksum(std::string_view bytes, uint64_t seed);

}  // namespace vdisk::inline base
