#pragma once

#include <span>

#include "extentstore/group_file.h"

namespace vdisk::extentstore {

// Reads blocks out of an extent group, open or sealed. Thread-safe.
class GroupReader {
 public:
  explicit GroupReader(GroupFile file) : file_(std::move(file)) {}

  // Fills `blocks`, a whole number of them, from the data records that start at `first`, and
  // checks each. kCorrupt if one is damaged or missing.
  Status read(RecordNo first, std::span<char> blocks) const;

  void prefetch(RecordNo first, uint64_t count) const;

 private:
  Status read_batch(RecordNo first, std::span<char> blocks) const;

  const GroupFile file_;
};

}  // namespace vdisk::extentstore
