// Takes a client's requests to the disk's owner. If no other node is using the disk, or its owner
// is presumed dead, this node becomes the owner (see cluster_owner_protocol.h). A request that
// meets a transient failure is repeated for up to Options::patience, so a client sees a takeover or
// a hand-over only as a delay.
//
// Invariant: once this node has lost a disk without handing it over, all of the disk's attachments
// on this node fail permanently with kFenced, since their guests may have been restarted elsewhere.
// So do the attachments of a disk that has been rolled back or deleted.
#pragma once

#include <map>
#include <memory>

#include "base/mutex.h"
#include "blockdev/catalog/open_disks.h"
#include "blockdev/cluster/owner_locator.h"
#include "blockdev/io/failed_syncs.h"

namespace vdisk::blockdev {

// Thread-safe. Outlives the devices that it hands out.
class Router {
 public:
  Router(OwnerLocator& locator, NodeDirectory& directory, FailedSyncs& failed_syncs,
         GarbageBudget& budget, const Clock& clock, const Options& options)
      : locator_(locator),
        directory_(directory),
        failed_syncs_(failed_syncs),
        budget_(budget),
        clock_(clock),
        patience_(options.patience) {}

  std::unique_ptr<Device> attach(OpenDisks& open, const vdiskmap::DiskRecord& disk);
  // Waits for the running requests of this node's clients on the disk, and then ends the
  // OpenDisks::Handle that they share. Their next request looks for the disk again.
  void drop_handle(vdiskmap::DiskId disk);
  // Ends the handles of the disks that have been fenced. Call it now and then.
  void drop_lost_disks();
  // From now on a request that meets a transient failure fails, and is not repeated.
  void interrupt() { is_interrupted_ = true; }

 private:
  class Route;
  class RoutedDevice;

  std::shared_ptr<Route> find(vdiskmap::DiskId disk);

  OwnerLocator& locator_;
  NodeDirectory& directory_;
  FailedSyncs& failed_syncs_;
  GarbageBudget& budget_;
  const Clock& clock_;
  const std::chrono::milliseconds patience_;

  std::atomic<uint64_t> sessions_ = 0;
  std::atomic<bool> is_interrupted_ = false;
  Mutex mutex_;
  std::map<vdiskmap::DiskId, std::weak_ptr<Route>> routes_ VDISK_GUARDED_BY(mutex_);
};

}  // namespace vdisk::blockdev
