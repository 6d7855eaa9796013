#include "node/node.h"

#include <algorithm>

#include "base/label_file.h"
#include "base/text.h"
#include "metastore/local_store.h"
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
  if (!is_swept_ && metadata_.cluster->store().view().unavailable == 0) sweep();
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
      groups_(maps_.groups, drives_, label_.node, options.blockdev),
      budget_(options.blockdev.garbage_slack / 4),
      disks_({maps_, groups_, holds_, budget_, clock, options.log, label_.node, options.blockdev}) {
  for (const DriveEntry& drive : label_.drives) open_drive(drive);
}

void Node::open_drive(const DriveEntry& drive) {
  drives_.add(std::make_unique<extentstore::Drive>(
      files_, drive.folder.starts_with('/') ? drive.folder : folder_ + "/" + drive.folder,
      extentstore::DriveIdentity{label_.store, label_.node, drive.id}));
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
  for (const extentstore::Drive* drive : drives_.all()) {
    if (!is_within(folder, drive->folder())) continue;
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

StoreStatus Node::status() {
  StoreStatus status;
  status.attachments = disks_.attachments();
  status.problems = disks_.problems();
  bool has_drive = false;
  for (const extentstore::Drive* drive : drives_.all()) {
    const auto space = drive->space();
    status.drives.push_back(
        {drive->folder(), space ? space->free : 0, space ? "" : space.error().message});
    if (!space) status.problems.push_back(space.error().message);
    has_drive = has_drive || space;
  }
  if (metadata_.cluster) {
    status.cluster = metadata_.cluster->store().view();
    std::ranges::copy(status.cluster->problems, std::back_inserter(status.problems));
    if (status.cluster->unavailable > 0) {
      status.health = Health::kFailed;
      return status;
    }
  }
  Status metadata = maps_.disks.for_each([&](const vdiskmap::DiskRecord& disk) {
    status.disks += disk.name.empty() ? 0 : 1;
    return Status();
  });
  if (metadata) metadata = maps_.store.health();
  if (!metadata) status.problems.push_back(metadata.error().message);

  if (has_drive &&
      groups_.room_for(blockdev::Groups::Claim::kData) < blockdev::Groups::kBytesPerLook) {
    status.problems.emplace_back(
        "the drives are full; delete a disk or snapshot, free space, or add a drive");
  }
  if (const auto scrub = metadata ? vdiskmap::read_last_scrub(maps_.store) : std::nullopt;
      scrub && *scrub && (*scrub)->damaged_ranges > 0) {
    status.problems.emplace_back("the last scrub found damage; 'vdisk scrub' says where");
  }

  if (!status.problems.empty()) status.health = Health::kDegraded;
  if (!metadata || !has_drive) status.health = Health::kFailed;
  return status;
}

}  // namespace vdisk::node
