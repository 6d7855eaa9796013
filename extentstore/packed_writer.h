// Writes a packed extent group, which holds compressed slices (see slice.h) instead of records.
#pragma once

#include <span>
#include <string>

#include "extentstore/group_file.h"

namespace vdisk::extentstore {

// Nothing may refer to the group until finish() has succeeded, so it needs no crash recovery. After
// any failure the group must be discarded. Not thread-safe.
class PackedWriter {
 public:
  // `file` holds a durable group header and nothing else.
  PackedWriter(GroupFile file, DriveId drive) : file_(std::move(file)), drive_(drive) {}

  GroupId id() const { return file_.identity.group; }
  DriveId drive() const { return drive_; }

  // Applies sign_slice() to the slices, appends them, and returns the offset of the first.
  Result<uint64_t> append(std::span<std::string> slices);
  // Syncs, and returns the group's length in bytes.
  Result<uint64_t> finish();

 private:
  const GroupFile file_;
  const DriveId drive_;
  uint64_t end_ = kGroupHeaderSize;
};

}  // namespace vdisk::extentstore
