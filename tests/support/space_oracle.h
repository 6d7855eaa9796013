// Holds what reclaiming by difference has done against a mark phase, which shares none of its code
// and looks at the whole store. Nothing else may change the store during a check.
#pragma once

#include "blockdev/catalog/seams.h"
#include "vdiskmap/maps.h"

namespace vdisk::test {

// Fails if gc has reaped, or could free, anything that the mark phase finds in use.
Status check_nothing_live_is_reaped(vdiskmap::Maps& maps, const blockdev::Seams& seams);

// Fails if anything stays that the mark phase finds unused, or if a kept figure is wrong. Call it
// after a whole pass of gc.
Status check_nothing_dead_stays(vdiskmap::Maps& maps, const blockdev::Seams& seams);

}  // namespace vdisk::test
