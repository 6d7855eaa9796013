#include "node/store/deployment.h"

#include "base/text.h"
#include "metastore/local_store.h"
#include "node/folder/metadata_checks.h"
#include "node/store/cluster_deployment.h"
#include "node/store/single_machine_deployment.h"

namespace vdisk::node {
namespace {

// A file in this folder outlives the process even if the store's own file system has failed.
constexpr const char* kMemoryFolder = "/dev/shm";

}  // namespace

Result<std::unique_ptr<Deployment>> open_deployment(const Deployment::Site& site,
                                                    const StoreLabel& label) {
  const auto& [files, clock, folder, options, raise_label] = site;
  metastore::ReplicatedStore::Node node{
      label.node, folder + "/" + kMetadataFolder, options.metastore, options.is_short_lived, {},
      options.log};
  if (files.info(node.folder).is(Code::kNotFound)) {
    return fail(Code::kCorrupt, "its metadata, {}, is missing", quote(node.folder));
  }
  if (options.keep_reserve) node.options.reserve_path = folder + "/" + kReserveFile;
  const auto marks = node.options.marks = VDISK_TRY(read_marks(files, folder, label));
  if (label.cluster) {
    std::shared_ptr<Membership> membership =
        VDISK_TRY(Membership::open(files, folder, label, node));
    return std::make_unique<ClusterDeployment>(site, label, std::move(membership), marks);
  }
  std::shared_ptr<metastore::Store> metadata =
      VDISK_TRY(metastore::open_local_store(files, node.folder, node.options));
  return std::make_unique<SingleMachineDeployment>(site, label, std::move(metadata), marks);
}

Deployment::Deployment(const Site& site, StoreId store, std::shared_ptr<metastore::Store> metadata,
                       std::shared_ptr<metastore::HistoryMarks> marks)
    : site_(site),
      metadata_(std::move(metadata)),
      marks_(std::move(marks)),
      maps_(*metadata_, site.options.map_cache_bytes),
      reconversion_(site.files, site.folder, maps_.format),
      budget_(site.clock, site.options.blockdev.garbage_slack / 4),
      failed_syncs_(std::make_shared<blockdev::FailedSyncFiles>(
          site.files, maps_.groups, store, std::vector<std::string>{kMemoryFolder, site.folder})) {}

bool Deployment::sweep(blockdev::Disks& disks) const {
  const Status swept = disks.maintenance.sweep();
  if (swept.is(Code::kUnavailable)) return false;
  if (!swept)
    site_.options.log("cannot clear what an interrupted command left: " + swept.error().message);
  return true;
}

void Deployment::keep_marks_on_drives() {
  for (const extentstore::Drive* drive : drives_.all()) {
    if (!is_within(drive->folder(), site_.folder) && drive->health())
      marks_->add_drive(drive->folder());
  }
}

}  // namespace vdisk::node
