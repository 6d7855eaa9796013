#pragma once

#include "blockdev/catalog/single_machine.h"
#include "node/store/deployment.h"
#include "node/store/group_file_check.h"

namespace vdisk::node {

// A store that is not in a cluster. It starts no thread.
class SingleMachineDeployment final : public Deployment {
 public:
  SingleMachineDeployment(const Site& site, const StoreLabel& label,
                          std::shared_ptr<metastore::Store> metadata,
                          std::shared_ptr<metastore::HistoryMarks> marks)
      : Deployment(site, label.store, std::move(metadata), std::move(marks)),
        machine_(maps_, drives_, label.node, failed_syncs_, site.clock, site.options.blockdev),
        group_files_(maps_, drives_, site.clock) {}

  blockdev::Seams seams() override { return machine_.seams(); }

  Status start(blockdev::Disks& disks, const StoreLabel& label) override;
  void tick() override { keep_marks_on_drives(); }
  std::vector<BackgroundTask> background_tasks() override { return {}; }
  void leave() override {}

  bool has_metadata_quorum() override { return true; }
  bool can_store_without_own_drives() const override { return false; }
  StoreStatus check_members() override { return {}; }
  StoreStatus check_replicas(blockdev::PassHealth& /*passes*/) override { return {}; }
  StoreStatus check_group_files() override { return group_files_.run(); }

  Status prepare_upgrade(const blockdev::Pace& /*pace*/) override { return site_.raise_label(); }

  void forget_drive(DriveId /*drive*/) override {}
  Result<NodeId> set_standing(const std::string& /*name*/,
                              metastore::frsm::MemberState /*standing*/, bool /*force*/) override {
    return refuse();
  }
  Status restore_layout(bool /*force*/) override { return refuse(); }

 private:
  Status reconcile_format(const StoreLabel& label);
  void retire_absent_drives();
  Failure refuse() const;

  blockdev::SingleMachine machine_;
  GroupFileCheck group_files_;
};

}  // namespace vdisk::node
