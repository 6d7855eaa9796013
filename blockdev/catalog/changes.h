#pragma once

#include <memory>

#include "blockdev/catalog/delta.h"
#include "blockdev/io/disk.h"

namespace vdisk::blockdev {

// What turns one image into another, once it has the other's size. It keeps both from gc.
struct Changes {
  Status visit(const VisitChange& visit) const;

  vdiskmap::MapNodeStore& nodes;
  Image from;
  Image to;
  Delta delta = {};
  std::unique_ptr<Device> device = {};  // Reads `to`.
};

}  // namespace vdisk::blockdev
