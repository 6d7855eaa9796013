#pragma once

#include <bitset>
#include <cstdint>

namespace vdisk::vdiskmap {

inline constexpr uint32_t kMaxExtentBlocks = 256;

// Some of an extent's blocks, by index.
using BlockSet = std::bitset<kMaxExtentBlocks>;

inline BlockSet block_range(uint64_t first, uint64_t count) {
  return ~BlockSet() >> (kMaxExtentBlocks - count) << first;
}

// How many of the set come before `index`.
inline uint32_t rank_in(const BlockSet& blocks, uint32_t index) {
  return (blocks << (kMaxExtentBlocks - index)).count();
}

// Visits each stretch of consecutive blocks as (first, count).
template <typename Visit>
void for_each_stretch(const BlockSet& blocks, const Visit& visit) {
  for (uint32_t first = 0, end = 0; first < kMaxExtentBlocks; first = ++end) {
    while (end < kMaxExtentBlocks && blocks[end]) ++end;
    if (end > first) visit(first, end - first);
  }
}

}  // namespace vdisk::vdiskmap
