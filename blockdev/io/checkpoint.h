#pragma once

#include "blockdev/io/overlay.h"
#include "vdiskmap/block_map.h"
#include "vdiskmap/maps.h"

namespace vdisk::blockdev {

// The metadata half of a checkpoint. It makes a new block map from `root` with `changes` applied,
// and with all blocks from `end` on dropped. The new extents and map nodes are stored durably, but
// nothing refers to them until the caller commits the new root.
Result<vdiskmap::MapUpdate> fold_overlay(vdiskmap::Maps& maps, vdiskmap::MapRoot root,
                                         const Overlay& changes, BlockNo end,
                                         vdiskmap::Author author);

}  // namespace vdisk::blockdev
