#pragma once

#include "blockdev/io/overlay.h"
#include "blockdev/io/owned_record.h"
#include "vdiskmap/block_map.h"
#include "vdiskmap/maps.h"

namespace vdisk::blockdev {

struct FoldedOverlay {
  vdiskmap::MapRoot root;
  vdiskmap::PreparedCheckpoint prepared;
  // In format 1, the replaced map nodes that the caller may remove once it has committed.
  std::vector<vdiskmap::MapNodeHandle> obsolete;
};

// The metadata half of a checkpoint. It makes a new block map from the disk's committed one, with
// `changes` applied, and with all blocks from `end` on dropped. The new extents and map nodes are
// stored durably, but nothing refers to them until the caller commits the new root, within `guard`.
Result<FoldedOverlay> fold_overlay(vdiskmap::Maps& maps, const ReadGuard& guard,
                                   OwnedRecord& record, const Overlay& changes, BlockNo end);

}  // namespace vdisk::blockdev
