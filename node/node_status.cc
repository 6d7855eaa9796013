// The calls of Node that report on it.
#include <algorithm>

#include "base/text.h"
#include "node/node.h"
#include "vdiskmap/scrub_log.h"

namespace vdisk::node {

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
  for (const NodeId node : data->silent)
    status.problems.push_back(
        fmt::format("node {} does not answer", quote(cluster_->name_of(node))));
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
