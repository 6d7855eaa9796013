// How much a node's drives can take.
//
// Invariant: each keeps room for the metadata, beyond that for gc to copy one group, and beyond
// that for trims.
#pragma once

#include "blockdev/options.h"
#include "extentstore/drives.h"

namespace vdisk::blockdev {

// What room is wanted for. Each may go on where the one before has to stop.
enum class Claim : uint8_t { kData, kTrim, kCopy };

// Thread-safe.
class Room {
 public:
  // How much may be appended on the strength of one look at the free space.
  static constexpr uint64_t kRecordsPerLook = 256;
  static constexpr uint64_t kBytesPerLook = kRecordsPerLook * extentstore::kRecordSize;

  Room(extentstore::Drives& drives, const Options& options)
      : drives_(drives), most_group_records_(options.group_records) {}

  extentstore::Drives& drives() { return drives_; }

  // The size at which a group is full.
  uint64_t group_records();
  uint64_t group_bytes() { return extentstore::offset_of({group_records()}); }
  // kNoSpace unless the drive can take that many bytes more.
  Status check(DriveId drive, uint64_t bytes, Claim claim);
  uint64_t on(const FileSystemSpace& space, Claim claim);
  // On the drive that has the most.
  uint64_t most(Claim claim);
  // For a new group.
  Result<const extentstore::Drive*> choose(Claim claim);

 private:
  extentstore::Drives& drives_;
  const uint64_t most_group_records_;
};

}  // namespace vdisk::blockdev
