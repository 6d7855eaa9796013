// Turns write and zero requests into journal records. It does no I/O.
#pragma once

#include <string_view>
#include <vector>

#include "blockdev/io/piece.h"
#include "extentstore/group_writer.h"

namespace vdisk::blockdev {

struct ByteRange {
  uint64_t offset = 0;
  uint64_t length = 0;
};

// A range of bytes, split into whole blocks and the partial blocks before and after them. Any of
// the three may be empty.
struct Alignment {
  ByteRange head;
  ByteRange blocks;
  ByteRange tail;
};

Alignment align(uint64_t offset, uint64_t length);

// Blocks of zeroes become holes. The records point into `blocks`.
std::vector<extentstore::NewRecord> records_for_data(BlockNo first, std::string_view blocks);
std::vector<extentstore::NewRecord> records_for_zeroes(BlockNo first, uint64_t count);

}  // namespace vdisk::blockdev
