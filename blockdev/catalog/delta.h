// A snapshot on its way from one store to another.
#pragma once

#include <functional>
#include <string>

#include "blockdev/io/device.h"
#include "vdiskmap/types.h"

namespace vdisk::blockdev {

// Which snapshot a set of changes makes, and of which.
struct Delta {
  std::string name;
  uint64_t size = 0;
  int64_t created = 0;
  vdiskmap::SnapshotId id;
  std::string series;
  std::string base_name;
  vdiskmap::SnapshotId base;  // None if the changes are to an empty disk.
};

// How one is taken in.
enum class ReceiveMode : uint8_t {
  kPlain = 0,
  // Into a read-only disk, where it replaces the earlier snapshots of its series.
  kMirror = 1,
  // Into a read-only disk, which becomes writable in the same step.
  kPromotion = 2,
};

// Gets ranges in order, each `data` or a hole in the later image. An error ends the visits.
using VisitChange = std::function<Status(const Range&)>;

}  // namespace vdisk::blockdev
