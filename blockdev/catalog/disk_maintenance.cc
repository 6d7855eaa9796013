#include "blockdev/catalog/disk_maintenance.h"

namespace vdisk::blockdev {

using vdiskmap::DiskId;
using vdiskmap::DiskRecord;

// No command may run meanwhile, or the sweep would take its unfinished work for a crash's.
Status DiskMaintenance::sweep() {
  const CatalogLock lock = locks_.lock_all();
  VDISK_TRY(maps_.snapshots.sweep_sets());
  VDISK_TRY(maps_.disks.for_each([&](const DiskRecord& disk) {
    const bool is_left_over =
        disk.name.empty() && disk.owner == seams_.owners.self() && !open_.is_in_use(disk.id);
    return is_left_over ? nameless_.discard(disk.id) : Status();
  }));
  return maps_.disks.sweep_names();
}

void DiskMaintenance::tick() {
  seams_.groups.maintain(log_);
  open_.for_each([&](DiskId, Disk& disk) {
    if (!disk.health()) return;  // Status reports this disk.
    if (const Status done = disk.maintain(); !done && !done.is(Code::kUnavailable))
      log_("a checkpoint failed: " + done.error().message);
  });
}

std::vector<DiskMaintenance::BrokenDisk> DiskMaintenance::checkpoint_all(Seal seal) {
  // A crash may have left a journal on a disk that is not open. Opening and closing the disk folds
  // that journal in.
  std::vector<DiskId> ids;
  std::vector<BrokenDisk> broken;
  best_effort(maps_.disks.for_each([&](const DiskRecord& record) {
    if (record.name.empty() || record.content.journal.empty()) return Status();
    ids.push_back(record.id);
    broken.push_back({record.name, record.content.size, ""});
    return Status();
  }));
  const std::vector<Status> opened = access_.recover(ids);
  for (size_t i = 0; i < opened.size(); ++i) {
    if (opened[i].is(Code::kCorrupt) || opened[i].is(Code::kIo))
      broken[i].problem = opened[i].error().message;
  }
  std::erase_if(broken, [](const BrokenDisk& disk) { return disk.problem.empty(); });
  // gc cannot free an open group, and with many disks such groups may be all that a full drive has.
  const bool seals = seal == Seal::kYes ||
                     seams_.groups.free_space_for(SpacePriority::kData) < FreeSpace::kBytesPerLook;
  open_.checkpoint_all(seals);
  seams_.gc.checkpoint_other_nodes(seals);
  return broken;
}

Status DiskMaintenance::close_all() {
  seams_.groups.failed_syncs().note_stopping();
  Status outcome;
  open_.for_each([&](DiskId, Disk& disk) {
    if (Status closed = disk.close(); !closed) outcome = std::move(closed);
  });
  return outcome;
}

}  // namespace vdisk::blockdev
