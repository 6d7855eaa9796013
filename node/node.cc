#include "node/node.h"

#include <algorithm>

#include "base/label_file.h"
#include "base/text.h"
#include "metastore/local_store.h"

namespace vdisk::node {

Result<std::unique_ptr<Node>> Node::open(FileSystem& files, const Clock& clock,
                                         const std::string& folder, const Options& options) {
  if (options.create && read_store_label(files, folder).is(Code::kNotFound)) {
    VDISK_TRY(make_store(files, folder));
  }
  StoreLabel label = VDISK_TRY(read_store_label(files, folder));
  // Whoever wrote the label may have been killed before syncing it.
  VDISK_TRY(files.sync_folder(folder));
  auto metastore =
      metastore::open_local_store(files, folder + "/" + kMetadataFolder, options.metastore);
  if (!metastore) return fail_in("cannot open store " + quote(folder), metastore.error());

  std::unique_ptr<Node> node(
      new Node(files, clock, folder, std::move(label), std::move(*metastore), options));
  if (const Status swept = node->disks_.sweep(); !swept) {
    options.log("cannot clear what an interrupted command left: " + swept.error().message);
  }
  return node;
}

Node::Node(FileSystem& files, const Clock& clock, std::string folder, StoreLabel label,
           std::unique_ptr<metastore::Store> metastore, const Options& options)
    : files_(files),
      folder_(std::move(folder)),
      label_(std::move(label)),
      metastore_(std::move(metastore)),
      maps_(*metastore_, options.map_cache_bytes),
      groups_(maps_.groups, drives_, label_.node, options.blockdev),
      disks_({maps_, groups_, clock, options.log, label_.node, options.blockdev}) {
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

StoreStatus Node::status() {
  StoreStatus status;
  status.attachments = disks_.attachments();
  status.problems = disks_.problems();
  bool has_drive = false;
  for (const extentstore::Drive* drive : drives_.all()) {
    const auto free = drive->free_space();
    status.drives.push_back({drive->folder(), free.value_or(0), free ? "" : free.error().message});
    if (!free) status.problems.push_back(free.error().message);
    has_drive = has_drive || free;
  }
  Status metadata = maps_.disks.for_each([&](const vdiskmap::DiskRecord& disk) {
    status.disks += disk.name.empty() ? 0 : 1;
    return Status();
  });
  if (metadata) metadata = metastore_->health();
  if (!metadata) status.problems.push_back(metadata.error().message);

  if (!status.problems.empty()) status.health = Health::kDegraded;
  if (!metadata || !has_drive) status.health = Health::kFailed;
  return status;
}

}  // namespace vdisk::node
