#include "blockdev/cluster/cluster.h"

#include "base/thread_group.h"
#include "blockdev/cluster/cluster_gc_coordinator.h"
#include "blockdev/cluster/cluster_owner_protocol.h"
#include "blockdev/cluster/orphan_recovery.h"
#include "blockdev/cluster/owner_server.h"
#include "blockdev/cluster/repairer.h"
#include "blockdev/cluster/shared_failed_syncs.h"

namespace vdisk::blockdev {
namespace {

using namespace std::chrono_literals;
using vdiskmap::DiskId;

class WiredCluster final : public Cluster {
 public:
  explicit WiredCluster(const Parts& parts)
      : maps_(parts.maps),
        clock_(parts.clock),
        options_(parts.options),
        free_space_(parts.drives, options_),
        directory_(parts.peers, free_space_, parts.budget, clock_),
        replica_server_(maps_.groups, free_space_, directory_, options_, parts.log),
        read_state_{maps_.groups, directory_, replica_server_, clock_},
        failed_syncs_(maps_.store, maps_.groups, parts.failed_sync_files),
        groups_(read_state_, free_space_, failed_syncs_, parts.store, options_),
        repairer_(read_state_, groups_, parts.budget, options_),
        intent_flag_(maps_.store, parts.peers),
        gc_(maps_, directory_, intent_flag_, clock_, options_,
            [this] { return recover_orphans(); }),
        locator_(maps_.disks, directory_, clock_, options_),
        owner_server_(clock_),
        router_(locator_, directory_, failed_syncs_, parts.budget, clock_, options_),
        owners_(maps_.disks, directory_, locator_, router_, gc_, clock_, parts.log) {}

  Seams seams() override { return {groups_, owners_, gc_}; }

  void serve(Disks& disks, RpcHandlers& handlers) override {
    disks_ = &disks;
    directory_.add_handlers(handlers);
    replica_server_.add_handlers(handlers);
    repairer_.add_handlers(handlers);
    gc_.add_handlers(handlers, disks.open);
    owner_server_.add_handlers(handlers, disks.open,
                               [this](DiskId disk) { router_.drop_handle(disk); });
    handlers.add<calls::Attachments>([&disks](NodeId, const auto&, auto) {
      return Result<calls::Attachments::Response>(disks.attachments.list());
    });
  }

  void tick() override {
    router_.drop_lost_disks();
    owner_server_.forget_closed_disks();
    gc_.drop_stale_watches();
    if (clock_.since_boot() < refresh_at_) return;
    refresh_at_ = clock_.since_boot() + 500ms;
    directory_.refresh();
    intent_flag_.clear_if_idle();
    failed_syncs_.write_delayed();
  }

  Status repair(const Pace& pace) override {
    if (clock_.since_boot() >= recover_orphans_at_) {
      recover_orphans_at_ =
          clock_.since_boot() + std::min<std::chrono::microseconds>(options_.absence / 3, 10s);
      VDISK_TRY(recover_orphans());
    }
    return repairer_.run_due_work(pace);
  }

  Result<DataHealth> assess() override { return repairer_.assess(); }
  Result<DataHealth> assess_cheaply() override { return repairer_.assess_cheaply(); }
  bool holds_data() override { return repairer_.holds_data(); }
  void forget_drive(DriveId drive) override { directory_.forget_drive(drive); }

  void leave(bool can_commit) override {
    router_.interrupt();
    if (disks_ == nullptr || !can_commit) return;
    std::vector<DiskId> open;
    disks_->open.for_each([&](DiskId disk, Disk&) { open.push_back(disk); });
    // A disk that cannot be handed over is taken over, as after a crash.
    run_jobs(open.size(), options_.disks_at_once, [&](size_t at) {
      best_effort(disks_->open.hand_over(open[at], {}, [&] { router_.drop_handle(open[at]); }));
    });
  }

 private:
  Status recover_orphans() {
    return recover_orphaned_disks(maps_.disks, *disks_, directory_, options_.absence);
  }

  vdiskmap::Maps& maps_;
  const Clock& clock_;
  const Options options_;

  // Where a group's bytes are kept.
  FreeSpace free_space_;
  NodeDirectory directory_;
  ReplicaServer replica_server_;
  SharedReadState read_state_;
  SharedFailedSyncs failed_syncs_;
  ClusterGroupStore groups_;
  Repairer repairer_;

  // What gc must wait for.
  IntentFlag intent_flag_;
  ClusterGcCoordinator gc_;

  // Who owns a disk.
  OwnerLocator locator_;
  OwnerServer owner_server_;
  Router router_;
  ClusterOwnerProtocol owners_;

  Disks* disks_ = nullptr;
  std::chrono::microseconds refresh_at_ = {};
  std::chrono::microseconds recover_orphans_at_ = {};
};

}  // namespace

std::unique_ptr<Cluster> Cluster::make(const Parts& parts) {
  return std::make_unique<WiredCluster>(parts);
}

}  // namespace vdisk::blockdev
