// Reads blocks out of an extent group, open or sealed, and verifies their checksums. These
// functions are thread-safe.
#pragma once

#include <span>
#include <vector>

#include "extentstore/group_file.h"

namespace vdisk::extentstore {

// Fills `blocks`, whose size is a multiple of kBlockSize, from the data records that start at
// `first`. Fails with kCorrupt if one of them is damaged or missing.
Status read_records(const GroupFile& group, RecordNo first, std::span<char> blocks);

// Consecutive records to read, and the buffer for their blocks.
struct RecordRun {
  RecordNo first;
  std::span<char> blocks;
};

// Reads many short runs with few system calls, if they are in the page cache and intact. Returns
// the runs that it has not read, which the caller passes to read_records().
std::vector<RecordRun> read_cached(const GroupFile& group, std::span<const RecordRun> runs);

// Reads and decompresses one slice of a packed group. `blocks` must have the slice's uncompressed
// size. Fails with kCorrupt if the slice is damaged.
Status read_slice(const GroupFile& group, uint64_t offset, uint64_t length, std::span<char> blocks);

}  // namespace vdisk::extentstore
