// The second half of a scrub in format 2. It walks the block maps of all disks and snapshots
// together (map_walk.h), has ExtentChecker judge each mapped block once, and names every disk and
// snapshot that reaches a damaged block or map node.
//
// The walk goes in steps. Each pins the roots as they are then, so no pin holds garbage back for
// long.
#pragma once

#include "blockdev/io/gc_coordinator.h"
#include "blockdev/io/group_store.h"
#include "blockdev/space/scrub_progress.h"
#include "vdiskmap/maps.h"

namespace vdisk::blockdev {

// Goes on from `progress.place`. That is up to date whenever `pace` is called, which happens only
// after some work. `pace` may wait only between steps. After any other error, `progress` is partly
// ahead of its place, and must not be saved.
Status scrub_maps(vdiskmap::Maps& maps, GroupStore& groups, GuardRegistry& guards,
                  size_t memory_bytes, const Pace& pace, ScrubProgress& progress);

}  // namespace vdisk::blockdev
