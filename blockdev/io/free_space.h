// How much a node's drives can take.
//
// Invariant: each keeps room for the metadata, beyond that for gc to copy one group, and beyond
// that for trims. Every append reserves its bytes first, so this holds for any number of writers.
#pragma once

#include <atomic>

#include "blockdev/io/options.h"
#include "extentstore/drives.h"

namespace vdisk::blockdev {

// Why space is needed. On a nearly full drive they fail in this order.
enum class SpacePriority : uint8_t {
  kData,
  kTrim,
  kCopy,
  // Trims in a group that holds nothing else, which gc frees without a copy. It is never sent to
  // another node.
  kOnlyTrims,
};

// Thread-safe.
class FreeSpace {
 public:
  // How much may be appended on the strength of one look at the free space.
  static constexpr uint64_t kRecordsPerLook = 256;
  static constexpr uint64_t kBytesPerLook = kRecordsPerLook * extentstore::kRecordSize;

  FreeSpace(extentstore::Drives& drives, const Options& options)
      : drives_(drives),
        most_group_records_(options.group_records),
        group_records_(options.group_records) {}

  extentstore::Drives& drives() { return drives_; }

  // The size at which a group is full.
  uint64_t group_records();
  uint64_t group_bytes() { return extentstore::offset_of({group_records()}); }
  // Measures the drive. kNoSpace unless it can take that many bytes more, and its own error if it
  // takes no writes.
  Status check(DriveId drive, uint64_t bytes, SpacePriority priority);
  // The same, but it measures only now and then, and sets the bytes aside until they are written.
  Result<extentstore::SpaceLedger::Reservation> reserve(const extentstore::Drive& drive,
                                                        uint64_t bytes, SpacePriority priority);
  uint64_t on(const FileSystemSpace& space, SpacePriority priority);
  // On the drive that has the most.
  uint64_t most(SpacePriority priority);
  // For a new group.
  Result<const extentstore::Drive*> choose(SpacePriority priority);

 private:
  uint64_t kept(uint64_t capacity, SpacePriority priority) const;

  extentstore::Drives& drives_;
  const uint64_t most_group_records_;
  std::atomic<uint64_t> group_records_;  // As last worked out.
};

}  // namespace vdisk::blockdev
