#pragma once

#include "blockdev/io/overlay.h"
#include "vdiskmap/block_map.h"
#include "vdiskmap/maps.h"

namespace vdisk::blockdev {

// Durably stores the extents and map nodes of the map that is `root` with `changes`, less all
// blocks from `end` on. Nothing refers to them until the caller commits the new root.
Result<vdiskmap::MapUpdate> fold_overlay(vdiskmap::Maps& maps, vdiskmap::MapRoot root,
                                         const Overlay& changes, BlockNo end,
                                         vdiskmap::Author author);

}  // namespace vdisk::blockdev
