#pragma once

#include "blockdev/io/device.h"

namespace vdisk::blockdev {

// A disk that an import or a receive is filling, and that nobody else sees yet. Destroying it
// before it is published discards it.
class Draft {
 public:
  virtual ~Draft() = default;

  // For an import, the device is as large as a disk can be until it is published.
  virtual Device& device() = 0;
  virtual Status publish(uint64_t size) = 0;
};

}  // namespace vdisk::blockdev
