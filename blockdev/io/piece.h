#pragma once

#include <algorithm>

#include "vdiskmap/types.h"

namespace vdisk::blockdev {

using vdiskmap::BlockNo;

// The block that holds the byte at `offset`.
constexpr BlockNo block_at(uint64_t offset) { return {offset / kBlockSize}; }
// The first block that starts at or after `offset`.
constexpr BlockNo block_from(uint64_t offset) { return {(offset + kBlockSize - 1) / kBlockSize}; }
constexpr uint64_t offset_of(BlockNo block) { return block.value * kBlockSize; }

// Consecutive blocks of a disk that are consecutive records of an extent group, or all zero.
struct Piece {
  BlockNo first;
  uint64_t count = 0;
  GroupId group;  // Zero if the blocks are zeroes.
  RecordNo record;

  BlockNo end() const { return first + count; }

  // The part within [from, to), which must overlap it.
  Piece within(BlockNo from, BlockNo to) const {
    const BlockNo start = std::max(first, from);
    return {start, std::min(end(), to) - start, group, group ? record + (start - first) : record};
  }

  // Extends this piece by `next`, if that follows it directly, and returns whether it did.
  bool absorb(const Piece& next) {
    if (next.first != end() || next.group != group || (group && next.record != record + count)) {
      return false;
    }
    count += next.count;
    return true;
  }
};

}  // namespace vdisk::blockdev
