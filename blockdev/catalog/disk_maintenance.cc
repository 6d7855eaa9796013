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
  for (const DiskId id : open_.agenda().advance()) visit(id);
  if (open_.agenda().now() < check_owners_at_ || is_checking_owners_.exchange(true)) return;
  workers_.add([this] {
    check_owners();
    is_checking_owners_ = false;
  });
}

// A disk has one chore at a time, and is visited again when that has ended.
void DiskMaintenance::visit(DiskId id) {
  if (const MutexLock lock(mutex_); with_chore_.contains(id)) return;
  ++visits_;
  Disk::Chore chore = Disk::Chore::kNone;
  if (!open_.visit(id, [&](Disk& disk) { chore = disk.plan_chore(); })) {
    // The disk stays on the agenda if it is being opened, or if its hand-over may yet fail.
    if (const auto epoch = open_.epoch_of(id); !epoch || *epoch)
      open_.agenda().add_for_next_tick(id);
  }
  if (chore == Disk::Chore::kNone) return;
  {
    const MutexLock lock(mutex_);
    with_chore_.insert(id);
  }
  workers_.add([this, id, chore] { do_chore(id, chore); });
}

void DiskMaintenance::do_chore(DiskId id, Disk::Chore chore) {
  open_.visit(id, [&](Disk& disk) { log_failure(disk.do_chore(chore)); });
  {
    const MutexLock lock(mutex_);
    with_chore_.erase(id);
  }
  open_.agenda().add_for_next_tick(id);
}

// Each check may read the disk's record, so a tick checks only a few disks, however many are open.
// A node that has lost one disk has probably lost others, so those that are lost do not count.
void DiskMaintenance::check_owners() {
  constexpr int kDisksPerTick = 2;
  for (int left = kDisksPerTick; left > 0;) {
    const auto checked = open_.visit_next(owner_checked_, [&](DiskId, Disk& disk) {
      const Status owned = disk.check_ownership();
      if (!owned.is(Code::kFenced)) --left;
      log_failure(owned);
    });
    owner_checked_ = checked.value_or(DiskId());
    if (checked) continue;
    check_owners_at_ = (open_.agenda().now() / kTicksPerRound + 1) * kTicksPerRound;
    return;
  }
}

void DiskMaintenance::log_failure(const Status& outcome) {
  if (!outcome && !outcome.is(Code::kUnavailable))
    log_("a checkpoint failed: " + outcome.error().message);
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
  return open_.try_checkpoint_all(true);
}

}  // namespace vdisk::blockdev
