// The seams of a node of a cluster, wired together, with the cluster's background work. Its
// counterpart is SingleMachine. It starts no thread that outlasts a call.
//
// Where to start reading in this folder:
// - replicated_group.h tells how a write is replicated, and where a flush becomes durable.
// - cluster_owner_protocol.h tells what happens when a disk's owner dies.
// - cluster_gc_coordinator.h tells what stops gc from freeing data that another node is reading.
// - repairer.h tells how lost and damaged replicas are rebuilt.
// - calls.h lists all the calls between nodes.
#pragma once

#include <memory>

#include "base/clock.h"
#include "base/log.h"
#include "base/peers.h"
#include "blockdev/catalog/seams.h"
#include "blockdev/cluster/data_health.h"
#include "blockdev/io/failed_sync_files.h"
#include "blockdev/io/garbage_budget.h"
#include "vdiskmap/maps.h"

namespace vdisk::blockdev {

class Disks;

// Thread-safe, except that only one thread calls tick(), and only one calls repair().
class Cluster {
 public:
  struct Parts {
    vdiskmap::Maps& maps;
    extentstore::Drives& drives;
    GarbageBudget& budget;
    Peers& peers;
    const Clock& clock;
    Log log;
    StoreId store;
    Options options;
    std::shared_ptr<FailedSyncFiles> failed_sync_files;
  };

  static std::unique_ptr<Cluster> make(const Parts& parts);
  virtual ~Cluster() = default;

  virtual Seams seams() = 0;
  // Adds this node's answers to the other nodes' calls to `services`. `disks` was built on seams().
  // Call this before any other use of either.
  virtual void serve(Disks& disks, RpcHandlers& handlers) = 0;

  // The quick part of the background work. Call it a few times a second.
  virtual void tick() = 0;
  // The slow part: recovers the disks of dead nodes, and rebuilds, moves and drops replicas.
  virtual Status repair(const Pace& pace) = 0;
  // Counts the groups that have too few replicas, and what each node holds.
  virtual Result<DataHealth> assess() = 0;
  // Does the same for status and the metrics, which are asked often. In a large cluster it repeats
  // its counts of groups for a while, unless something has happened that could endanger a group.
  virtual Result<DataHealth> assess_cheaply() = 0;
  // Whether the group map may list a replica on this node.
  virtual bool holds_data() = 0;
  // The drive has been removed from this node, so the node stops reporting it to the others.
  virtual void forget_drive(DriveId drive) = 0;
  // Prepares for a stop. Requests no longer wait for failures to pass. If this node `can_commit` to
  // the metastore, its open disks are closed and released for other nodes to take.
  virtual void leave(bool can_commit) = 0;
};

}  // namespace vdisk::blockdev
