#include "node/store/node.h"

#include "base/text.h"

#include "metastore/cluster/membership.h"
#include "metastore/local_store.h"
#include "node/cluster/departure.h"
#include "node/folder/metadata_checks.h"

namespace vdisk::node {
namespace {

// What is put here outlives the process even if the store's file system has failed.
constexpr const char* kMemoryFolder = "/dev/shm";

}  // namespace

Result<std::unique_ptr<Node>> Node::open(FileSystem& files, const Clock& clock,
                                         const std::string& folder, const Options& options) {
  if (options.create && read_store_label(files, folder).is(Code::kNotFound)) {
    VDISK_TRY(make_store(files, folder));
  }
  StoreLabel label = VDISK_TRY(read_store_label(files, folder));
  // Whoever wrote the label may have been killed before syncing it.
  VDISK_TRY(files.sync_folder(folder));
  auto metadata = open_metadata(files, folder, label, options);
  if (!metadata) return cannot_open(folder, label, metadata.error());

  std::unique_ptr<Node> node(
      new Node(files, clock, folder, std::move(label), std::move(*metadata), options));
  if (node->metadata_.local) {
    node->retire_absent_drives();
    const Status fits = check_against_drives(node->maps_, node->drives_.all(), node->label_.node);
    if (!fits) return cannot_open(folder, node->label_, fits.error());
    node->sweep();
  }
  node->keep_marks_on_drives();
  if (Membership* const membership = node->metadata_.cluster.get()) {
    node->cluster_->serve(node->disks_, membership->services());
    VDISK_TRY(membership->listen());
  }
  return node;
}

Result<Node::Metadata> Node::open_metadata(FileSystem& files, const std::string& folder,
                                           const StoreLabel& label, const Options& options) {
  metastore::ReplicatedStore::Node node{
      label.node, folder + "/" + kMetadataFolder, options.metastore, options.passing, {},
      options.log};
  if (files.info(node.folder).is(Code::kNotFound)) {
    return fail(Code::kCorrupt, "its metadata, {}, is missing", quote(node.folder));
  }
  if (options.keep_reserve) node.options.reserve_path = folder + "/" + kReserveFile;
  const auto marks = node.options.marks = VDISK_TRY(read_marks(files, folder, label));
  if (label.cluster)
    return Metadata{{}, VDISK_TRY(Membership::open(files, folder, label, node)), marks};
  return Metadata{
      VDISK_TRY(metastore::open_local_store(files, node.folder, node.options)), {}, marks};
}

// Such a drive may hold the only evidence that the metadata has been rolled back, and data that gc
// would then remove.
void Node::retire_absent_drives() {
  for (const extentstore::Drive* drive : drives_.all()) {
    Status health = drive->health();
    if (health && metadata_.marks->has_unread_mark(drive->folder()))
      health = fail(Code::kIo, "it came while the store was being opened; leave it in place");
    if (health) continue;
    drive->retire({health.error().code, health.error().message + ", then restart vdisk"});
  }
}

void Node::sweep() {
  if (cluster_ && !skip_ids_if_noted(files_, folder_, maps_.ids)) return;  // Until the next tick.
  const Status swept = disks_.maintenance.sweep();
  is_swept_ = !swept.is(Code::kUnavailable);
  if (!swept && is_swept_) {
    options_.log("cannot clear what an interrupted command left: " + swept.error().message);
  }
}

void Node::keep_marks_on_drives() {
  for (const extentstore::Drive* drive : drives_.all()) {
    if (!is_within(drive->folder(), folder_) && drive->health())
      metadata_.marks->add_drive(drive->folder());
  }
}

void Node::maintain() {
  keep_marks_on_drives();
  if (cluster_) metadata_.cluster->store().set_holds_data(cluster_->holds_data());
  if (!is_swept_ && metadata_.cluster->store().has_quorum()) sweep();
  disks_.maintenance.tick();
}

Result<Membership*> Node::membership() {
  if (metadata_.cluster) return metadata_.cluster.get();
  return fail(Code::kRefused, "store {} is not in a cluster; see 'vdisk cluster --help'",
              quote(folder_));
}

Node::Node(FileSystem& files, const Clock& clock, std::string folder, StoreLabel label,
           Metadata metadata, const Options& options)
    : files_(files),
      clock_(clock),
      options_(options),
      folder_(std::move(folder)),
      label_(std::move(label)),
      metadata_(std::move(metadata)),
      maps_(metadata_.store(), options.map_cache_bytes),
      budget_(clock, options.blockdev.garbage_slack / 4),
      failed_syncs_(std::make_shared<blockdev::FailedSyncFiles>(
          files, maps_.groups, label_.store, std::vector<std::string>{kMemoryFolder, folder_})),
      cluster_(metadata_.local ? nullptr
                               : blockdev::Cluster::make(
                                     {maps_, drives_, budget_, metadata_.cluster->peers(), clock,
                                      options.log, label_.store, options.blockdev, failed_syncs_})),
      single_machine_(
          cluster_ ? nullptr
                   : std::make_unique<blockdev::SingleMachine>(
                         maps_, drives_, label_.node, failed_syncs_, clock, options.blockdev)),
      seams_(cluster_ ? cluster_->seams() : single_machine_->seams()),
      disks_(maps_, seams_, budget_, clock, options.log, options.blockdev),
      space_(maps_, seams_, disks_, budget_, clock, options.blockdev) {
  for (const DriveEntry& drive : label_.drives) open_drive(drive);
}

Result<NodeId> Node::set_standing(const std::string& name, metastore::frsm::Standing standing,
                                  bool force) {
  Membership* const member = VDISK_TRY(membership());
  if (standing != metastore::frsm::Standing::kIn && !force) {
    const NodeId node = VDISK_TRY(metastore::find_member(member->store().layout(), name));
    VDISK_TRY(check_departure(member->store().view(), VDISK_TRY(cluster_->assess()), node));
  }
  return member->set_standing(name, standing, force);
}

void Node::leave() {
  if (!cluster_) return;
  std::call_once(left_, [&] {
    cluster_->leave(metadata_.cluster->store().has_quorum());
    metadata_.cluster->stop();
  });
}

}  // namespace vdisk::node
