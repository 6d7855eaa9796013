// Reads blocks out of an extent group, open or sealed. Thread-safe.
#pragma once

#include <span>
#include <vector>

#include "extentstore/group_file.h"

namespace vdisk::extentstore {

// Fills `blocks`, a whole number of them, from the data records that start at `first`, and checks
// each. kCorrupt if one is damaged or missing.
Status read_records(const GroupFile& group, RecordNo first, std::span<char> blocks);

struct Stretch {
  RecordNo first;
  std::span<char> blocks;
};

// The same for many short stretches, as far as they are in the page cache and sound. Returns the
// others, which are for read_records().
std::vector<Stretch> read_cached(const GroupFile& group, std::span<const Stretch> stretches);

// As read_records(), for a packed group: `blocks` has the size of what the slice holds.
Status read_slice(const GroupFile& group, uint64_t offset, uint64_t length, std::span<char> blocks);

}  // namespace vdisk::extentstore
