// Sets of the blocks within one extent, as bitmaps.
#pragma once

#include <bitset>
#include <cstdint>

namespace vdisk::vdiskmap {

inline constexpr uint32_t kMaxExtentBlocks = 256;

// Bit i stands for block i of the extent.
using BlockSet = std::bitset<kMaxExtentBlocks>;

inline BlockSet block_range(uint64_t first, uint64_t count) {
  return ~BlockSet() >> (kMaxExtentBlocks - count) << first;
}

// How many blocks of the set come before block `index`.
inline uint32_t rank_in(const BlockSet& blocks, uint32_t index) {
  return (blocks << (kMaxExtentBlocks - index)).count();
}

// Calls `visit(first, count)` for each stretch of consecutive blocks in the set.
template <typename Visit>
void for_each_stretch(const BlockSet& blocks, const Visit& visit) {
  for (uint32_t first = 0, end = 0; first < kMaxExtentBlocks; first = ++end) {
    while (end < kMaxExtentBlocks && blocks[end]) ++end;
    if (end > first) visit(first, end - first);
  }
}

}  // namespace vdisk::vdiskmap
