// A snapshot on its way from one store to another.
#pragma once

#include <functional>
#include <string>

#include "blockdev/io/device.h"
#include "vdiskmap/types.h"

namespace vdisk::blockdev {

// The head of a stream: the snapshot that its changes make, and the base snapshot that they apply
// to.
struct Delta {
  std::string name;
  uint64_t size = 0;
  int64_t created = 0;
  vdiskmap::SnapshotId id;
  std::string series;
  std::string base_name;
  vdiskmap::SnapshotId base;  // None if the changes are to an empty disk.
};

// How a stream is received. These numbers are part of the control service.
enum class ReceiveMode : uint8_t {
  // For 'vdisk receive'.
  kPlain = 0,
  // The disk is a read-only copy, and the snapshot replaces the earlier ones of its series.
  kMirror = 1,
  // The disk is a read-only copy, and becomes writable in the same step.
  kPromotion = 2,
};

// Is called for each changed range, in order. `data` is false where the later image has a hole. An
// error ends the visits.
using VisitChange = std::function<Status(const Range&)>;

}  // namespace vdisk::blockdev
