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
    cache_.close_all();
    opened = found->open_group(group, mode);
  }
  if (opened.is(Code::kNotFound)) opened.error().code = Code::kCorrupt;
  return opened;
}

Result<std::shared_ptr<const GroupFile>> ReplicaFiles::get(GroupId group, DriveId drive) {
  if (auto cached = cache_.get({group, drive})) return cached;
  const uint64_t generation = cache_.generation();
  const Drive* const found = VDISK_TRY(drives_.find(drive));
  const auto open_to_read = [&] {
    if (cache_.drive_of({group, drive}) != nullptr) {
      const BoundedWait bounded;
      auto reopened = found->reopen_group(group);
      if (reopened || reopened.is(Code::kUnavailable)) return reopened;
    }
    return open(group, drive, OpenMode::kRead);
  };
  auto opened = std::make_shared<const GroupFile>(VDISK_TRY(open_to_read()));
  cache_.put({group, drive}, opened, *found, generation);
  return opened;
}

std::shared_ptr<const GroupFile> ReplicaFiles::get_if_open(GroupId group, DriveId drive) {
  return cache_.get({group, drive});
}

void ReplicaFiles::close_on_failed_drives() {
  for (const Drive* drive : drives_.all()) {
    const DriveCondition condition = drive->monitor()->condition();
    if (condition == DriveCondition::kWorking || condition == DriveCondition::kHung) continue;
    cache_.close_on(*drive);
  }
}

}  // namespace vdisk::blockdev
