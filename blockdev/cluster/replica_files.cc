#include "blockdev/cluster/replica_files.h"

namespace vdisk::blockdev {

using extentstore::BoundedWait;
using extentstore::Drive;
using extentstore::DriveCondition;
using extentstore::GroupFile;

Result<GroupFile> ReplicaFiles::open(GroupId group, DriveId drive, OpenMode mode) {
  const Drive* const found = VDISK_TRY(drives_.find(drive));
  const BoundedWait bounded;
  auto opened = found->open_group(group, mode);
  if (opened.is(Code::kExhausted)) {
    cache_.erase_if([](const auto&) { return true; });
    opened = found->open_group(group, mode);
  }
  if (opened.is(Code::kNotFound)) opened.error().code = Code::kCorrupt;
  return opened;
}

Result<std::shared_ptr<const GroupFile>> ReplicaFiles::get(GroupId group, DriveId drive) {
  if (auto cached = cache_.get({group, drive})) return std::move(*cached);
  auto opened = std::make_shared<const GroupFile>(VDISK_TRY(open(group, drive, OpenMode::kRead)));
  cache_.put({group, drive}, opened, 1);
  return opened;
}

std::shared_ptr<const GroupFile> ReplicaFiles::get_if_open(GroupId group, DriveId drive) {
  return cache_.get({group, drive}).value_or(nullptr);
}

void ReplicaFiles::close_on_failed_drives() {
  for (const Drive* drive : drives_.all()) {
    const DriveCondition condition = drive->monitor()->condition();
    if (condition == DriveCondition::kWorking || condition == DriveCondition::kHung) continue;
    cache_.erase_if([&](const auto& file) { return file->monitor == drive->monitor(); });
  }
}

}  // namespace vdisk::blockdev
