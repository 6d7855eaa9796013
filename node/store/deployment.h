// A store is either on a single machine or a node of a cluster. open_deployment() is the one place
// that chooses the wiring by that. It opens the matching metastore, and wires the matching seams
// (blockdev/catalog/seams.h). Node and all above it use the result without knowing its kind.
#pragma once

#include <memory>
#include <vector>

#include "blockdev/catalog/disks.h"
#include "blockdev/io/failed_sync_files.h"
#include "blockdev/space/pass_health.h"
#include "metastore/history_marks.h"
#include "node/folder/reconversion.h"
#include "node/folder/store_label.h"
#include "node/store/options.h"
#include "node/store/status.h"

namespace vdisk::node {

// Thread-safe, except where a call says otherwise.
class Deployment {
 public:
  // What a store is opened from. It outlives the deployment.
  struct Site {
    FileSystem& files;
    const Clock& clock;
    const std::string& folder;
    const Options& options;
    // Gives the store's label the newest version, unless it has that already.
    std::function<Status()> raise_label;
  };
  // Work that a Schedule repeats on a thread of its own. `pace` fails once the schedule is
  // stopping.
  struct BackgroundTask {
    std::chrono::milliseconds pause;
    std::function<void(const blockdev::Pace& pace, blockdev::PassHealth& health)> run;
  };

  Deployment(const Deployment&) = delete;
  virtual ~Deployment() = default;

  vdiskmap::Maps& maps() { return maps_; }
  extentstore::Drives& drives() { return drives_; }
  blockdev::GarbageBudget& budget() { return budget_; }
  virtual blockdev::Seams seams() = 0;

  // Called once, after the drives have been added. `disks` was built on seams(), and lives until
  // after leave().
  virtual Status start(blockdev::Disks& disks, const StoreLabel& label) = 0;
  // Only one thread calls this, about ten times a second.
  virtual void tick() = 0;
  virtual std::vector<BackgroundTask> background_tasks() = 0;
  // Prepares for a stop. It may be called more than once.
  virtual void leave() = 0;

  // False while calls to the metastore would only wait for other nodes.
  virtual bool has_metadata_quorum() = 0;
  // Whether data can still be stored when none of this node's drives works.
  virtual bool can_store_without_own_drives() const = 0;
  // Each of these checks one part for status, and may wait as long as that part hangs.
  virtual StoreStatus check_members() = 0;
  virtual StoreStatus check_replicas(blockdev::PassHealth& passes) = 0;
  virtual StoreStatus check_group_files() = 0;  // One caller at a time.

  // Makes sure that no older release can run on the store again, and carries out a reconversion
  // that has been noted. The metadata may then be converted.
  virtual Status prepare_upgrade(const blockdev::Pace& pace) = 0;

  // A drive has been removed from the store's label.
  virtual void forget_drive(DriveId drive) = 0;
  // These two fail with kRefused on a single machine.
  virtual Result<NodeId> set_standing(const std::string& name,
                                      metastore::frsm::MemberState standing, bool force) = 0;
  virtual Status restore_layout(bool force) = 0;

 protected:
  Deployment(const Site& site, StoreId store, std::shared_ptr<metastore::Store> metadata,
             std::shared_ptr<metastore::HistoryMarks> marks);

  // Clears what interrupted commands have left. Returns false if the metastore was unavailable.
  bool sweep(blockdev::Disks& disks) const;
  // Has the metastore leave its history marks on each working drive outside the store's folder.
  void keep_marks_on_drives();

  const Site site_;
  const std::shared_ptr<metastore::Store> metadata_;
  const std::shared_ptr<metastore::HistoryMarks> marks_;
  vdiskmap::Maps maps_;
  Reconversion reconversion_;
  extentstore::Drives drives_;
  blockdev::GarbageBudget budget_;
  const std::shared_ptr<blockdev::FailedSyncFiles> failed_syncs_;
};

Result<std::unique_ptr<Deployment>> open_deployment(const Deployment::Site& site,
                                                    const StoreLabel& label);

}  // namespace vdisk::node
