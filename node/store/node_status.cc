// The calls of Node that report on the store, for status and df.
#include <algorithm>

#include "base/text.h"
#include "node/store/node.h"
#include "vdiskmap/scrub_log.h"

namespace vdisk::node {

Result<blockdev::Usage> Node::usage(const std::string& about, const blockdev::Pace& pace) {
  blockdev::Usage usage = VDISK_TRY(space().usage(about, pace));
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

StoreLabel Node::label() {
  const MutexLock lock(label_mutex_);
  return label_;
}

StoreStatus Node::check_drives() {
  using blockdev::SpacePriority;
  constexpr uint64_t kLeastFree = blockdev::FreeSpace::kBytesPerLook;
  StoreStatus status;
  std::vector<std::string> full;
  bool can_store = deployment_->can_store_without_own_drives();
  for (const extentstore::Drive* drive : deployment_->drives().all()) {
    if (!has_drive(drive->id())) continue;
    const auto space = drive->space();
    status.drives.push_back({drive->folder(), space ? space->free : 0,
                             space ? "" : space.error().message, space ? space->capacity : 0});
    if (!space) status.add_problem(Cause::kDrive, space.error().message);
    if (space && seams().groups.local_space().usable(*space, SpacePriority::kData) < kLeastFree)
      full.push_back(drive->folder());
    can_store = can_store || space;
  }
  if (!can_store) {
    status.health = Health::kFailed;
  } else if (has_metadata_quorum() &&
             seams().groups.free_space_for(SpacePriority::kData) < kLeastFree) {
    status.add_problem(
        Cause::kDriveFull,
        "the drives are full; delete a disk or snapshot, free space, or add a drive");
  }
  for (const std::string& folder : full) {
    status.add_problem(
        Cause::kDriveFull,
        fmt::format("drive {} is full, and takes no new data; free space on it", quote(folder)));
  }
  return status;
}

StoreStatus Node::check_catalog() {
  StoreStatus status;
  if (!has_metadata_quorum()) return status;
  for (std::string& line : maps().store.warnings())
    status.add_problem(Cause::kMetadata, std::move(line));
  uint64_t disks = 0;
  Status metadata = maps().disks.for_each([&](const vdiskmap::DiskRecord& disk) {
    disks += disk.name.empty() ? 0 : 1;
    return Status();
  });
  if (metadata) status.disks = disks;
  if (metadata) metadata = maps().store.health();
  if (!metadata) {
    status.add_problem(Cause::kMetadata, metadata.error().message, Health::kFailed);
    return status;
  }
  const auto found = format();
  if (found) status.format = *found;
  if (!found) status.add_problem(Cause::kMetadata, found.error().message);
  const auto scrub = vdiskmap::read_last_scrub(maps().store);
  if (!scrub) status.add_problem(Cause::kMetadata, scrub.error().message);
  if (scrub && *scrub && (*scrub)->damaged_ranges > 0)
    status.add_problem(Cause::kDamage, "the last scrub found damage; 'vdisk scrub' says where");
  return status;
}

StoreStatus Node::check_disks() {
  StoreStatus status;
  if (!has_metadata_quorum()) return status;
  for (std::string& line : disks().reports.problems())
    status.add_problem(Cause::kDisk, std::move(line));
  return status;
}

StoreStatus Node::check_passes() {
  using blockdev::Task;
  StoreStatus status;
  for (const auto& [task, cause] :
       {std::pair(Task::kCollect, Cause::kGc), std::pair(Task::kTidy, Cause::kGc),
        std::pair(Task::kAudit, Cause::kGc), std::pair(Task::kScrub, Cause::kScrub),
        std::pair(Task::kSnapshot, Cause::kSnapshot)}) {
    for (std::string& line : space().health().problems(task)) {
      if (std::ranges::count(status.problems, line) == 0)
        status.add_problem(cause, std::move(line));
    }
  }
  return status;
}

StoreStatus Node::status() {
  StoreStatus status;
  status.attachments = disks().attachments.count_all();
  for (const auto check : {&Node::check_drives, &Node::check_cluster, &Node::check_catalog,
                           &Node::check_disks, &Node::check_copies, &Node::check_passes}) {
    status.merge((this->*check)());
  }
  return status;
}

}  // namespace vdisk::node
