// Takes a client's requests to the disk's owner, which is this node if nobody else is using it.
// A request that meets a failure which may pass is repeated, for up to Options::patience.
//
// Invariant: once this node has lost a disk without handing it over, every attachment that it had
// of it then fails for good. So does one of a disk that has been rolled back or deleted.
#pragma once

#include <map>
#include <memory>
#include <mutex>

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
  // Ends the lease that the disk's clients have here, once their requests have ended.
  void let_go(vdiskmap::DiskId disk);
  // Lets go of the disks that have been lost. Call it now and then.
  void tend();
  // Has requests fail at once that would be repeated.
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
  std::mutex mutex_;
  std::map<vdiskmap::DiskId, std::weak_ptr<Route>> routes_;
};

}  // namespace vdisk::blockdev
