// The calls of Node that report on it.
#include <algorithm>

#include "base/text.h"
#include "node/store/node.h"
#include "vdiskmap/scrub_log.h"

namespace vdisk::node {
namespace {

Cause cause_of(const metastore::ClusterProblem& problem) {
  using enum metastore::ClusterProblem::Part;
  if (problem.part == kNode) return Cause::kNode;
  return problem.part == kEtcd ? Cause::kEtcd : Cause::kMetadata;
}

}  // namespace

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

StoreLabel Node::label() {
  const std::lock_guard lock(label_mutex_);
  return label_;
}

bool Node::has_metadata_quorum() {
  return !metadata_.cluster || metadata_.cluster->store().view().unavailable == 0;
}

StoreStatus Node::check_drives() {
  using blockdev::SpacePriority;
  constexpr uint64_t kLeastRoom = blockdev::FreeSpace::kBytesPerLook;
  StoreStatus status;
  std::vector<std::string> full;
  bool can_store = cluster_ != nullptr;
  for (const extentstore::Drive* drive : drives_.all()) {
    if (!has_drive(drive->id())) continue;
    const auto space = drive->space();
    status.drives.push_back({drive->folder(), space ? space->free : 0,
                             space ? "" : space.error().message, space ? space->capacity : 0});
    if (!space) status.add_problem(Cause::kDrive, space.error().message);
    if (space && seams_.groups.local_space().on(*space, SpacePriority::kData) < kLeastRoom)
      full.push_back(drive->folder());
    can_store = can_store || space;
  }
  if (!can_store) {
    status.health = Health::kFailed;
  } else if (has_metadata_quorum() &&
             seams_.groups.free_space_for(SpacePriority::kData) < kLeastRoom) {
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

StoreStatus Node::check_cluster() {
  StoreStatus status;
  if (!metadata_.cluster) return status;
  status.cluster = metadata_.cluster->store().view();
  for (const metastore::ClusterProblem& problem : status.cluster->problems)
    status.add_problem(cause_of(problem), problem.line);
  for (const std::string& line : metadata_.cluster->address_problems())
    status.add_problem(Cause::kNode, line);
  if (status.cluster->unavailable > 0) status.health = Health::kFailed;
  return status;
}

StoreStatus Node::check_catalog() {
  StoreStatus status;
  if (!has_metadata_quorum()) return status;
  for (std::string& line : maps_.store.warnings())
    status.add_problem(Cause::kMetadata, std::move(line));
  uint64_t disks = 0;
  Status metadata = maps_.disks.for_each([&](const vdiskmap::DiskRecord& disk) {
    disks += disk.name.empty() ? 0 : 1;
    return Status();
  });
  if (metadata) status.disks = disks;
  if (metadata) metadata = maps_.store.health();
  if (!metadata) {
    status.add_problem(Cause::kMetadata, metadata.error().message, Health::kFailed);
    return status;
  }
  const auto scrub = vdiskmap::read_last_scrub(maps_.store);
  if (!scrub) status.add_problem(Cause::kMetadata, scrub.error().message);
  if (scrub && *scrub && (*scrub)->damaged_ranges > 0)
    status.add_problem(Cause::kDamage, "the last scrub found damage; 'vdisk scrub' says where");
  return status;
}

StoreStatus Node::check_disks() {
  StoreStatus status;
  if (!has_metadata_quorum()) return status;
  for (std::string& line : disks_.reports.problems())
    status.add_problem(Cause::kDisk, std::move(line));
  return status;
}

StoreStatus Node::check_copies() {
  StoreStatus status;
  if (!cluster_ || !has_metadata_quorum()) return status;
  auto data = cluster_->assess();
  if (!data) {
    status.add_problem(Cause::kMetadata, data.error().message);
    return status;
  }
  for (const NodeId node : data->silent) {
    status.add_problem(
        Cause::kNode, fmt::format("node {} does not answer: {}", quote(seams_.owners.name_of(node)),
                                  data->silence_causes[node]));
  }
  for (const std::string& line : data->drive_problems) status.add_problem(Cause::kDrive, line);
  if (data->damaged_copies > 0) {
    status.add_problem(
        Cause::kDamage,
        fmt::format(
            "{} copies of extent groups may be damaged, and cannot be mended until a node or "
            "drive that has another is back",
            data->damaged_copies));
  }
  if (data->unreadable > 0) {
    status.add_problem(Cause::kCopies, fmt::format("{} extent groups have no copy that can be read",
                                                   data->unreadable));
  }
  if (data->degraded > data->unreadable) {
    status.add_problem(Cause::kCopies, fmt::format("{} extent groups have too few copies",
                                                   data->degraded - data->unreadable));
  }
  if (data->degraded > 0 || data->repair_bytes > 0) {
    for (std::string& line : space_.health().problems(blockdev::Task::kRepair))
      status.add_problem(Cause::kCopies, std::move(line));
  }
  status.data = std::move(*data);
  return status;
}

StoreStatus Node::check_passes() {
  using blockdev::Task;
  StoreStatus status;
  for (const auto& [task, cause] :
       {std::pair(Task::kCollect, Cause::kGc), std::pair(Task::kTidy, Cause::kGc),
        std::pair(Task::kScrub, Cause::kScrub), std::pair(Task::kSnapshot, Cause::kSnapshot)}) {
    for (std::string& line : space_.health().problems(task)) {
      if (std::ranges::count(status.problems, line) == 0)
        status.add_problem(cause, std::move(line));
    }
  }
  return status;
}

StoreStatus Node::status() {
  StoreStatus status;
  status.attachments = disks_.attachments.count_all();
  for (const auto check : {&Node::check_drives, &Node::check_cluster, &Node::check_catalog,
                           &Node::check_disks, &Node::check_copies, &Node::check_passes}) {
    status.merge((this->*check)());
  }
  return status;
}

}  // namespace vdisk::node
