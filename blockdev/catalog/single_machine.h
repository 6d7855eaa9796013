#pragma once

#include "blockdev/catalog/local_owner_protocol.h"
#include "blockdev/catalog/seams.h"
#include "blockdev/io/local_gc_coordinator.h"
#include "blockdev/io/local_group_store.h"

namespace vdisk::blockdev {

// The seams of a store that is not in a cluster, wired together. Its counterpart is Cluster.
class SingleMachine {
 public:
  SingleMachine(vdiskmap::Maps& maps, extentstore::Drives& drives, NodeId node,
                std::shared_ptr<FailedSyncFiles> failed_syncs, const Clock& clock,
                const Options& options)
      : groups_(maps, drives, node, options, std::move(failed_syncs)),
        gc_(clock),
        owners_(maps.disks, gc_.guards(), node, Retrier(groups_, clock, options.patience)) {}

  Seams seams() { return {groups_, owners_, gc_}; }

 private:
  LocalGroupStore groups_;
  LocalGcCoordinator gc_;
  LocalOwnerProtocol owners_;
};

}  // namespace vdisk::blockdev
