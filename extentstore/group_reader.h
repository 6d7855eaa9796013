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

  // The same for a packed group: `blocks` has the size of what the slice holds.
  Status read_slice(uint64_t offset, uint64_t length, std::span<char> blocks) const;

  void prefetch(uint64_t offset, uint64_t length) const { file_.file->prefetch(offset, length); }
  void drop_cached() const { file_.file->drop_cached(); }
  bool seems_cached() const { return file_.file->seems_cached(); }

 private:
  Status read_batch(RecordNo first, std::span<char> blocks) const;

  const GroupFile file_;
};

}  // namespace vdisk::extentstore
