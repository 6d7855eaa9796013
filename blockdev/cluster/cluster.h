// A node's part in a cluster's data, wired together. It starts no thread.
#pragma once

#include <memory>

#include "base/clock.h"
#include "base/log.h"
#include "base/peers.h"
#include "blockdev/cluster/data_health.h"
#include "blockdev/io/failed_sync_files.h"
#include "blockdev/io/garbage_budget.h"
#include "blockdev/io/groups.h"
#include "blockdev/io/others.h"
#include "vdiskmap/maps.h"

namespace vdisk::blockdev {

class Disks;

// Thread-safe, but each of the tending calls is for one thread.
class Cluster : public Others {
 public:
  struct Parts {
    vdiskmap::Maps& maps;
    extentstore::Drives& drives;
    Holds& holds;
    Budget& budget;
    Peers& peers;
    const Clock& clock;
    Log log;
    StoreId store;
    Options options;
    std::shared_ptr<FailedSyncFiles> failed_sync_files;
  };

  static std::unique_ptr<Cluster> make(const Parts& parts);

  virtual Groups& groups() = 0;
  // Before anything else is done with it. `disks` has it for its others.
  virtual void serve(Disks& disks, Services& services) = 0;

  // The quick part of its background work, for a few times a second.
  virtual void tend() = 0;
  // The slow part: recovers the disks of dead nodes, and sees to the copies.
  virtual Status heal(const Pace& pace) = 0;
  virtual Result<DataHealth> assess() = 0;
  // Whether the group map may list a copy on this node.
  virtual bool holds_data() = 0;
  // The drive has been removed from this node, so the others need no more word of it.
  virtual void forget_drive(DriveId drive) = 0;
  // Before a stop: requests no longer wait for failures to pass, and if it `can_commit`, the disks
  // that are open are closed for others to take.
  virtual void leave(bool can_commit) = 0;
};

}  // namespace vdisk::blockdev
