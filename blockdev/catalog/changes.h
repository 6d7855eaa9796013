#pragma once

#include <memory>

#include "blockdev/catalog/delta.h"
#include "blockdev/io/disk.h"

namespace vdisk::blockdev {

// The ranges that must be written to turn the image `from` into `to`, once `from` has been given
// the size of `to`. It keeps both images pinned.
struct Changes {
  Status visit(const VisitChange& visit) const;

  vdiskmap::MapNodeStore& nodes;
  Image from;
  Image to;
  Delta delta = {};
  std::unique_ptr<Device> device = {};  // Reads `to`.
};

}  // namespace vdisk::blockdev
