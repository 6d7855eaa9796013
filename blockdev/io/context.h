#pragma once

#include "base/clock.h"
#include "base/log.h"
#include "blockdev/io/garbage_budget.h"
#include "blockdev/io/groups.h"
#include "blockdev/io/holds.h"
#include "blockdev/io/options.h"
#include "blockdev/io/others.h"
#include "vdiskmap/maps.h"

namespace vdisk::blockdev {

// What the disks of one node stand on. It outlives them.
struct Context {
  vdiskmap::Maps& maps;
  Groups& groups;
  Holds& holds;
  Budget& budget;
  const Clock& clock;
  Log log;
  NodeId node;
  Options options;
  Others& others = Others::none();
};

}  // namespace vdisk::blockdev
