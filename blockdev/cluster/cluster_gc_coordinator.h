// Lets one node run a pass for the whole cluster. It keeps the GcLease in a key of the metastore,
// and extends the mark phase's barrier to the guards and pins of the other nodes.
// docs/internals/gc.md has the argument.
#pragma once

#include <map>

#include "blockdev/catalog/open_disks.h"
#include "blockdev/cluster/intent_flag.h"
#include "blockdev/cluster/node_directory.h"
#include "vdiskmap/maps.h"

namespace vdisk::blockdev {

// Thread-safe.
class ClusterGcCoordinator final : public GcCoordinator {
 public:
  // `recover_orphans` recovers the disks whose owners have gone.
  ClusterGcCoordinator(vdiskmap::Maps& maps, NodeDirectory& directory, IntentFlag& intent_flag,
                       const Clock& clock, const Options& options,
                       std::function<Status()> recover_orphans)
      : GcCoordinator(clock),
        maps_(maps),
        directory_(directory),
        intent_flag_(intent_flag),
        clock_(clock),
        absence_(options.absence),
        recover_orphans_(std::move(recover_orphans)) {}

  void add_services(Services& services, OpenDisks& open);
  // Drops the watches of nodes that have gone. Call it now and then.
  void tend();

  Result<SharingIntent> declare_intent() override { return intent_flag_.enter(); }
  Result<std::unique_ptr<GcBarrier>> begin_barrier(GcBarrier::Purpose purpose) override;
  Result<std::unique_ptr<GcLease>> acquire_lease(Wait wait, const Pace& pace) override;
  Status check_nodes_answer() override;
  void checkpoint_other_nodes(bool seal) override;
  bool are_other_nodes_busy() override { return directory_.others_are_busy(); }

 private:
  class Barrier;
  class Lease;
  struct Hosted {
    std::shared_ptr<PinWatch> watch;
    uint64_t life = 0;  // Its caller's.
    std::chrono::microseconds used_at;
  };

  Status try_lease();
  Status check_lease();
  Status fence_disks(const std::function<bool(const vdiskmap::DiskRecord&)>& should);
  Result<std::vector<PinnedContent>> host(NodeId from, const calls::Watch& order);
  Status begin_hosting(NodeId from, const calls::Watch& order);

  vdiskmap::Maps& maps_;

  NodeDirectory& directory_;
  IntentFlag& intent_flag_;
  const Clock& clock_;
  const std::chrono::milliseconds absence_;
  const std::function<Status()> recover_orphans_;
  OpenDisks* open_ = nullptr;

  std::atomic<bool> has_lease_ = false;  // Or is just taking it.
  std::atomic<bool> is_lease_wanted_ = false;
  std::atomic<uint64_t> watches_ = 0;
  std::mutex mutex_;
  metastore::Version lease_version_;
  std::map<std::pair<NodeId, uint64_t>, Hosted> hosted_;
};

}  // namespace vdisk::blockdev
