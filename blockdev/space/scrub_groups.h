// The first half of a scrub in format 2. It goes through the extent groups in order of id, and
// reads the blocks that gc's figures show as needed, in the order in which they lie on the drive.
//
// A failed read only makes its extent a suspect, since the figures lag behind deletes. The second
// half (scrub_maps.h) confirms it, and reads whatever is mapped and was not read here.
#pragma once

#include "blockdev/io/gc_coordinator.h"
#include "blockdev/io/group_store.h"
#include "blockdev/space/scrub_progress.h"
#include "vdiskmap/maps.h"

namespace vdisk::blockdev {

// Goes on from `progress.place`. That is up to date whenever `pace` is called, which happens only
// after some work, and with no guard held.
Status scrub_groups(vdiskmap::Maps& maps, GroupStore& groups, GuardRegistry& guards,
                    const Pace& pace, ScrubProgress& progress);

}  // namespace vdisk::blockdev
