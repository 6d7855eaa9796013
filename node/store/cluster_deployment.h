#pragma once

#include <mutex>

#include "blockdev/cluster/cluster.h"
#include "node/cluster/membership.h"
#include "node/store/deployment.h"

namespace vdisk::node {

// A store that is a node of a cluster. Its metastore and its network have threads of their own.
class ClusterDeployment final : public Deployment {
 public:
  ClusterDeployment(const Site& site, const StoreLabel& label,
                    const std::shared_ptr<Membership>& membership,
                    std::shared_ptr<metastore::HistoryMarks> marks);

  blockdev::Seams seams() override { return cluster_->seams(); }

  Status start(blockdev::Disks& disks, const StoreLabel& label) override;
  void tick() override;
  std::vector<BackgroundTask> background_tasks() override;
  // Gives this node's disks and key ranges up to the other nodes, and stops answering them.
  void leave() override;

  bool has_metadata_quorum() override { return membership_.store().view().unavailable == 0; }
  bool can_store_without_own_drives() const override { return true; }
  StoreStatus check_members() override;
  StoreStatus check_replicas(blockdev::PassHealth& passes) override;
  // Repair looks for missing files, and copies them back. check_replicas() reports what it cannot.
  StoreStatus check_group_files() override { return {}; }

  Status prepare_upgrade(const blockdev::Pace& pace) override;

  void forget_drive(DriveId drive) override { cluster_->forget_drive(drive); }
  Result<NodeId> set_standing(const std::string& name, metastore::frsm::MemberState standing,
                              bool force) override;
  Status restore_layout(bool force) override;

 private:
  bool is_locked_out();
  Status lock_out(const blockdev::Pace& pace);
  Status reconcile_format(const blockdev::Pace& pace);
  void repair(const blockdev::Pace& pace, blockdev::PassHealth& health);

  Membership& membership_;  // metadata_ keeps it alive.
  const std::unique_ptr<blockdev::Cluster> cluster_;
  blockdev::Disks* disks_ = nullptr;
  bool is_swept_ = false;                            // Only tick() uses this.
  std::chrono::microseconds repair_failed_at_ = {};  // Only repair() uses this.
  metastore::frsm::Term reconciled_epoch_;           // Only reconcile_format() uses this.
  std::once_flag left_;
};

}  // namespace vdisk::node
