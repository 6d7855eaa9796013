// How many bytes a node's drives can still take.
//
// Invariant: each drive keeps space free for the metadata, beyond that for gc to copy one group,
// and beyond that for trims. So a full store can always be emptied. Every append reserves its bytes
// first, so this holds for any number of writers.
#pragma once

#include <atomic>

#include "blockdev/io/options.h"
#include "extentstore/drives.h"

namespace vdisk::blockdev {

// Why space is needed. On a nearly full drive, data writes fail first, then trims, then gc's
// copies.
enum class SpacePriority : uint8_t {
  kData,
  kTrim,
  kCopy,
  // Trims in a group that holds nothing else. They fail last, since gc frees such a group without
  // copying anything. This value is never sent to another node.
  kOnlyTrims,
};

// Thread-safe.
class FreeSpace {
 public:
  // How much a writer may append before it has to measure the free space again.
  static constexpr uint64_t kRecordsPerLook = 256;
  static constexpr uint64_t kBytesPerLook = kRecordsPerLook * extentstore::kRecordSize;

  FreeSpace(extentstore::Drives& drives, const Options& options)
      : drives_(drives),
        most_group_records_(options.group_records),
        group_records_(options.group_records) {}

  extentstore::Drives& drives() { return drives_; }

  // The size at which a group is full. It is smaller if some drive is small.
  uint64_t group_records();
  uint64_t group_bytes() { return extentstore::offset_of({group_records()}); }
  // Measures the drive, and fails with kNoSpace unless it can take that many bytes more. A drive
  // that takes no writes gives its own error.
  Status check(DriveId drive, uint64_t bytes, SpacePriority priority);
  // Does what check() does, but measures only now and then, and sets the bytes aside until they
  // have been written.
  Result<extentstore::SpaceLedger::Reservation> reserve(const extentstore::Drive& drive,
                                                        uint64_t bytes, SpacePriority priority);
  // How many bytes of a drive with that `space` may be used at that priority.
  uint64_t usable(const FileSystemSpace& space, SpacePriority priority);
  // The usable bytes of the drive that has the most.
  uint64_t most(SpacePriority priority);
  // Chooses the drive for a new group.
  Result<const extentstore::Drive*> choose(SpacePriority priority);

 private:
  // How many bytes of such a drive are kept for the higher priorities.
  uint64_t kept(uint64_t capacity, SpacePriority priority) const;

  extentstore::Drives& drives_;
  const uint64_t most_group_records_;
  std::atomic<uint64_t> group_records_;  // The last result of group_records().
};

}  // namespace vdisk::blockdev
