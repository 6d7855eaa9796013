#include "node/node.h"

#include <algorithm>

#include "base/label_file.h"
#include "base/text.h"
#include "blockdev/local_groups.h"
#include "metastore/cluster/membership.h"
#include "metastore/local_store.h"
#include "node/cluster/departure.h"
#include "vdiskmap/scrub_log.h"

namespace vdisk::node {

Result<std::unique_ptr<Node>> Node::open(FileSystem& files, const Clock& clock,
                                         const std::string& folder, const Options& options) {
  if (options.create && read_store_label(files, folder).is(Code::kNotFound)) {
    VDISK_TRY(make_store(files, folder));
  }
  StoreLabel label = VDISK_TRY(read_store_label(files, folder));
  // Whoever wrote the label may have been killed before syncing it.
  VDISK_TRY(files.sync_folder(folder));
  auto metadata = open_metadata(files, folder, label, options);
  if (!metadata) return fail_in("cannot open store " + quote(folder), metadata.error());

  std::unique_ptr<Node> node(
      new Node(files, clock, folder, std::move(label), std::move(*metadata), options));
  if (node->metadata_.local) node->sweep();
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
  if (options.keep_reserve) node.options.reserve_path = folder + "/" + kReserveFile;
  if (label.cluster) return Metadata{{}, VDISK_TRY(Membership::open(files, folder, label, node))};
  return Metadata{VDISK_TRY(metastore::open_local_store(files, node.folder, node.options)), {}};
}

void Node::sweep() {
  const Status swept = disks_.sweep();
  is_swept_ = !swept.is(Code::kUnavailable);
  if (!swept && is_swept_) {
    disks_.context().log("cannot clear what an interrupted command left: " + swept.error().message);
  }
}

void Node::maintain() {
  if (cluster_) metadata_.cluster->store().set_holds_data(cluster_->holds_data());
  if (!is_swept_ && metadata_.cluster->store().has_quorum()) sweep();
  disks_.maintain();
}

Result<Membership*> Node::membership() {
  if (metadata_.cluster) return metadata_.cluster.get();
  return fail(Code::kRefused, "store {} is not in a cluster; see 'vdisk cluster --help'",
              quote(folder_));
}

Node::Node(FileSystem& files, const Clock& clock, std::string folder, StoreLabel label,
           Metadata metadata, const Options& options)
    : files_(files),
      folder_(std::move(folder)),
      label_(std::move(label)),
      metadata_(std::move(metadata)),
      maps_(metadata_.store(), options.map_cache_bytes),
      budget_(options.blockdev.garbage_slack / 4),
      cluster_(metadata_.local ? nullptr
                               : blockdev::Cluster::make(
                                     {maps_, drives_, holds_, budget_, metadata_.cluster->peers(),
                                      clock, options.log, label_.store, options.blockdev})),
      local_groups_(cluster_ ? nullptr
                             : std::make_unique<blockdev::LocalGroups>(
                                   maps_.groups, drives_, label_.node, options.blockdev)),
      groups_(cluster_ ? cluster_->groups() : *local_groups_),
      disks_({maps_, groups_, holds_, budget_, clock, options.log, label_.node, options.blockdev,
              cluster_ ? *cluster_ : blockdev::Others::none()}) {
  for (const DriveEntry& drive : label_.drives) open_drive(drive);
}

std::string Node::path_of(const DriveEntry& drive) const {
  return drive.folder.starts_with('/') ? drive.folder : folder_ + "/" + drive.folder;
}

void Node::open_drive(const DriveEntry& drive) {
  drives_.add(std::make_unique<extentstore::Drive>(
      files_, path_of(drive), extentstore::DriveIdentity{label_.store, label_.node, drive.id}));
}

Status Node::add_drive(const std::string& folder) {
  if (!folder.starts_with('/')) {
    return fail(Code::kInvalid, "drive {} is not an absolute path", quote(folder));
  }
  const std::lock_guard lock(label_mutex_);
  if (label_.drives.size() >= kMaxDrives) {
    return fail(Code::kRefused, "the store has {} drives, which is the most", kMaxDrives);
  }
  if (is_within(folder, folder_)) {
    return fail(Code::kRefused, "{} is within the store; give a folder on another file system",
                quote(folder));
  }
  for (const DriveEntry& drive : label_.drives) {
    if (!is_within(folder, path_of(drive))) continue;
    return fail(Code::kExists, "{} is, or is within, a drive of the store; see 'vdisk status'",
                quote(folder));
  }
  StoreLabel label = label_;
  const DriveEntry& added = label.drives.emplace_back(DriveEntry{{random_id()}, folder});
  VDISK_TRY(extentstore::Drive::format(files_, folder, {label.store, label.node, added.id}));
  VDISK_TRY(write_store_label(files_, folder_, label));
  open_drive(added);
  label_ = std::move(label);
  return {};
}

Status Node::remove_drive(const std::string& folder) {
  const std::lock_guard lock(label_mutex_);
  StoreLabel label = label_;
  const auto found = std::ranges::find(label.drives, folder,
                                       [&](const DriveEntry& drive) { return path_of(drive); });
  if (found == label.drives.end())
    return fail(Code::kNotFound, "{} is no drive of the store; see 'vdisk status'", quote(folder));
  if (VDISK_TRY(drives_.find(found->id))->health()) {
    return fail(Code::kRefused, "drive {} works, and only one that has failed can be removed",
                quote(folder));
  }
  VDISK_TRY(maps_.groups.for_each([&](GroupId, const vdiskmap::GroupRecord& record) -> Status {
    if (std::ranges::count(record.replicas, vdiskmap::Replica{label.node, found->id}) == 0)
      return {};
    return fail(Code::kRefused,
                "drive {} still has data that is nowhere in its place; add a drive or node, and "
                "see 'vdisk status'",
                quote(folder));
  }));
  label.drives.erase(found);
  VDISK_TRY(write_store_label(files_, folder_, label));
  label_ = std::move(label);
  return {};
}

bool Node::has_drive(DriveId id) {
  const std::lock_guard lock(label_mutex_);
  return std::ranges::count(label_.drives, id, &DriveEntry::id) > 0;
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

Result<blockdev::Usage> Node::usage(const std::string& about, const blockdev::Pace& pace) {
  blockdev::Usage usage = VDISK_TRY(space_.usage(about, pace));
  const auto size_of = [&](const std::string& path) {
    return files_.info(path).value_or(FileInfo()).size;
  };
  const std::string metadata = folder_ + "/" + kMetadataFolder + "/";
  const auto names = VDISK_TRY(files_.list(metadata));
  for (const std::string& name : names) usage.metadata += size_of(metadata + name);
  usage.reserve = size_of(folder_ + "/" + kReserveFile);
  usage.physical += usage.metadata + usage.reserve;
  return usage;
}

void Node::add_data_health(StoreStatus& status) {
  auto data = cluster_->assess();
  if (!data) {
    status.problems.push_back(data.error().message);
    return;
  }
  if (data->unreadable > 0) {
    status.problems.push_back(
        fmt::format("{} extent groups have no copy that can be read", data->unreadable));
  }
  if (data->degraded > data->unreadable) {
    status.problems.push_back(
        fmt::format("{} extent groups have too few copies", data->degraded - data->unreadable));
  }
  status.data = std::move(*data);
}

StoreStatus Node::status() {
  StoreStatus status;
  status.attachments = disks_.attachments();

  bool can_store = cluster_ != nullptr;
  for (const extentstore::Drive* drive : drives_.all()) {
    if (!has_drive(drive->id())) continue;
    const auto space = drive->space();
    status.drives.push_back({drive->folder(), space ? space->free : 0,
                             space ? "" : space.error().message, space ? space->capacity : 0});
    if (!space) status.problems.push_back(space.error().message);
    can_store = can_store || space;
  }
  if (metadata_.cluster) {
    status.cluster = metadata_.cluster->store().view();
    std::ranges::copy(status.cluster->problems, std::back_inserter(status.problems));
    if (status.cluster->unavailable > 0) {
      status.health = Health::kFailed;
      return status;
    }
  }
  std::ranges::move(disks_.problems(), std::back_inserter(status.problems));
  Status metadata = maps_.disks.for_each([&](const vdiskmap::DiskRecord& disk) {
    status.disks += disk.name.empty() ? 0 : 1;
    return Status();
  });
  if (metadata) metadata = maps_.store.health();
  if (!metadata) status.problems.push_back(metadata.error().message);

  if (metadata && cluster_) add_data_health(status);
  if (can_store && groups_.room_for(blockdev::Claim::kData) < blockdev::Room::kBytesPerLook) {
    status.problems.emplace_back(
        "the drives are full; delete a disk or snapshot, free space, or add a drive");
  }
  if (const auto scrub = metadata ? vdiskmap::read_last_scrub(maps_.store) : std::nullopt;
      scrub && *scrub && (*scrub)->damaged_ranges > 0) {
    status.problems.emplace_back("the last scrub found damage; 'vdisk scrub' says where");
  }

  if (!status.problems.empty()) status.health = Health::kDegraded;
  if (!metadata || !can_store) status.health = Health::kFailed;
  return status;
}

}  // namespace vdisk::node
