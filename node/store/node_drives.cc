// The calls of Node that keep its list of drives.
#include <algorithm>

#include "base/ids.h"
#include "base/text.h"
#include "node/store/node.h"

namespace vdisk::node {

std::string Node::path_of(const DriveEntry& drive) const {
  return drive.folder.starts_with('/') ? drive.folder : folder_ + "/" + drive.folder;
}

void Node::open_drive(const StoreLabel& label, const DriveEntry& drive) {
  deployment_->drives().add(std::make_unique<extentstore::Drive>(
      files_, path_of(drive), extentstore::DriveIdentity{label.store, label.node, drive.id},
      options_.blockdev.drive_timeout));
}

Status Node::add_drive(const std::string& folder) {
  if (!folder.starts_with('/')) {
    return fail(Code::kInvalid, "drive {} is not an absolute path", quote(folder));
  }
  const MutexLock lock(label_mutex_);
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
  open_drive(label, added);
  label_ = std::move(label);
  return {};
}

Status Node::remove_drive(const std::string& folder) {
  const MutexLock lock(label_mutex_);
  StoreLabel label = label_;
  const auto found = std::ranges::find(label.drives, folder,
                                       [&](const DriveEntry& drive) { return path_of(drive); });
  if (found == label.drives.end())
    return fail(Code::kNotFound, "{} is no drive of the store; see 'vdisk status'", quote(folder));
  if (VDISK_TRY(deployment_->drives().find(found->id))->check_writable()) {
    return fail(Code::kRefused, "drive {} works, and only one that has failed can be removed",
                quote(folder));
  }
  const auto check_unused = [&](GroupId, const vdiskmap::GroupRecord& record) -> Status {
    if (std::ranges::count(record.replicas, vdiskmap::Replica{label.node, found->id}) == 0)
      return {};
    return fail(Code::kRefused,
                "drive {} has data that is on no other drive; put it back, or in a cluster add a "
                "drive or node, and "
                "see 'vdisk status'",
                quote(folder));
  };
  VDISK_TRY(maps().groups.for_each(check_unused));
  // The drive may come back at any moment, and must then get no data. A group that was being made
  // on it meanwhile is in the map once the guards that began before now have ended.
  VDISK_TRY(deployment_->drives().find(found->id))->retire({Code::kIo, "it has been removed"});
  seams().gc.guards().wait_for_guards();
  VDISK_TRY(maps().groups.for_each(check_unused));
  const DriveId removed = found->id;
  label.drives.erase(found);
  VDISK_TRY(write_store_label(files_, folder_, label));
  deployment_->forget_drive(removed);
  label_ = std::move(label);
  return {};
}

bool Node::has_drive(DriveId id) {
  const MutexLock lock(label_mutex_);
  return std::ranges::count(label_.drives, id, &DriveEntry::id) > 0;
}

}  // namespace vdisk::node
