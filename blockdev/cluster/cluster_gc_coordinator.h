// Lets one node run gc for the whole cluster. It keeps the GcLease in a key of the metastore, and
// extends the mark phase's GcBarrier to the guards and pins of the other nodes.
//
// What keeps a read on another node safe from gc:
// - Data that the node still uses is not taken for garbage. The barrier has each node wait for its
//   ReadGuards and report its RootPins, and the mark phase marks from those pins too.
// - Data that gc moves stays readable. Before gc removes the old group, it waits only for the
//   guards of its own node. So a read on another node may find the group gone. Group ids are never
//   used twice, so that read fails and cannot return wrong data. BlockReader::read then looks the
//   extent up again, past its cache, and reads from the new place.
// - A node that does not answer blocks gc until it has been silent for Options::absence. gc then
//   goes on without it, but first fences the node's disks, and checks that the node is not in the
//   middle of sharing data (IntentFlag). Its pins no longer count, so its reads may fail.
//
// docs/internals/gc.md has the whole argument.
#pragma once

#include <map>

#include "base/mutex.h"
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

  void add_handlers(RpcHandlers& handlers, OpenDisks& open);
  // Drops the watches of barriers whose node is down or has restarted, or that have been idle for
  // an hour. Call it now and then.
  void drop_stale_watches();

  Result<SharingIntent> declare_intent() override { return intent_flag_.declare(); }
  Result<std::unique_ptr<GcBarrier>> begin_barrier(GcBarrier::Purpose purpose) override;
  Result<std::unique_ptr<GcLease>> acquire_lease(Wait wait, const Pace& pace) override;
  Status check_nodes_answer() override;
  void checkpoint_other_nodes(bool seal) override;
  std::vector<SharedAnswer> share_work(const std::string& task,
                                       const std::function<void(WorkShare)>& own_part) override;
  void set_work_handler(WorkHandler handler) override { work_handler_ = std::move(handler); }
  bool are_other_nodes_busy() override { return directory_.others_are_busy(); }

 private:
  class Barrier;
  class Lease;
  // This node's part in a barrier that some node, which may be this one, has begun.
  struct BarrierWatch {
    std::shared_ptr<PinWatch> watch;
    uint64_t incarnation = 0;  // PeerState::incarnation of the barrier's node.
    std::chrono::microseconds used_at;
  };

  Status try_lease();
  Status check_lease();
  Status fence_disks(const std::function<bool(const vdiskmap::DiskRecord&)>& should_fence);
  Result<std::vector<PinnedContent>> serve_barrier(NodeId from,
                                                   const calls::BarrierRequest& request);
  Status begin_watch(NodeId from, const calls::BarrierRequest& request);

  vdiskmap::Maps& maps_;
  NodeDirectory& directory_;
  IntentFlag& intent_flag_;
  const Clock& clock_;
  const std::chrono::milliseconds absence_;
  const std::function<Status()> recover_orphans_;
  OpenDisks* open_ = nullptr;
  WorkHandler work_handler_;

  std::atomic<bool> has_lease_ = false;  // It is also true while the lease is being taken.
  std::atomic<bool> is_lease_wanted_ = false;
  std::atomic<uint64_t> barriers_begun_ = 0;  // How many barriers this node has begun.
  Mutex mutex_;
  metastore::Version lease_version_ VDISK_GUARDED_BY(mutex_);
  // The key is the barrier's node and id.
  std::map<std::pair<NodeId, uint64_t>, BarrierWatch> watches_ VDISK_GUARDED_BY(mutex_);
};

}  // namespace vdisk::blockdev
