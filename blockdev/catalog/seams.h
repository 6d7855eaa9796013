// The three places at which disks differ between one machine and a cluster. Each has two
// implementations, chosen once when the store is wired, and no other code asks which one it has.
//
// | seam          | what it decides          | SingleMachine      | Cluster              |
// | GroupStore    | where a group's bytes go | LocalGroupStore    | ClusterGroupStore    |
// | OwnerProtocol | who owns a disk          | LocalOwnerProtocol | ClusterOwnerProtocol |
// | GcCoordinator | what gc must wait for    | LocalGcCoordinator | ClusterGcCoordinator |
//
// A GroupStore brings its own kind of FailedSyncs. Below this layer the metadata is in either kind
// of metastore::Store, and above it node::Deployment chooses all of these together.
#pragma once

#include "blockdev/catalog/owner_protocol.h"
#include "blockdev/io/gc_coordinator.h"
#include "blockdev/io/group_store.h"

namespace vdisk::blockdev {

struct Seams {
  GroupStore& groups;
  OwnerProtocol& owners;
  GcCoordinator& gc;
};

}  // namespace vdisk::blockdev
