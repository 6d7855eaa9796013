#include "blockdev/io/free_space.h"

#include <algorithm>

#include "base/text.h"

namespace vdisk::blockdev {
namespace {

using extentstore::Drive;

constexpr uint64_t kMostMetadataSpace = 64 * kMiB;

Failure drive_is_full(const Drive& drive) {
  return fail(Code::kNoSpace,
              "drive {} is full; delete a disk or snapshot, free space on it, or add a drive",
              quote(drive.folder()));
}

Status measure_for_writing(const Drive& drive) {
  VDISK_TRY(drive.check_writable());
  extentstore::DriveMonitor& monitor = *drive.monitor();
  // Uncommitted bytes may count twice, so they are kept to a small share of what is free.
  if (monitor.ledger().uncommitted() > drive.last_space().free / 16) {
    best_effort(monitor.run(extentstore::DriveMonitor::Length::kLong,
                            [&monitor] { return monitor.commit_space(); }));
  }
  if (monitor.run(extentstore::DriveMonitor::Length::kShort,
                  [&monitor] { return monitor.measure(); }))
    return {};
  VDISK_TRY(drive.check_superblock());  // This finds out why, or measures after all.
  return drive.check_writable();
}

}  // namespace

uint64_t FreeSpace::group_records() {
  uint64_t records = most_group_records_;
  for (const Drive* drive : drives_.all()) {
    const uint64_t capacity = drive->last_space().capacity;
    if (capacity == 0) continue;
    records =
        std::min(records, std::max(capacity / 32 / extentstore::kRecordSize, kRecordsPerLook));
  }
  return group_records_ = records;
}

uint64_t FreeSpace::kept(uint64_t capacity, SpacePriority priority) const {
  uint64_t bytes = std::clamp(capacity / 16, 2 * kMiB, kMostMetadataSpace);
  if (priority == SpacePriority::kOnlyTrims) return bytes / 2;
  if (priority != SpacePriority::kCopy) bytes += extentstore::offset_of({group_records_});
  if (priority == SpacePriority::kData) bytes += 2 * kBytesPerLook;
  return bytes;
}

uint64_t FreeSpace::usable(const FileSystemSpace& space, SpacePriority priority) {
  group_records();
  return space.free - std::min(space.free, kept(space.capacity, priority));
}

Status FreeSpace::check(DriveId id, uint64_t bytes, SpacePriority priority) {
  const Drive* drive = VDISK_TRY(drives_.find(id));
  VDISK_TRY(measure_for_writing(*drive));
  return usable(drive->last_space(), priority) >= bytes ? Status() : drive_is_full(*drive);
}

Result<extentstore::SpaceLedger::Reservation> FreeSpace::reserve(const Drive& drive, uint64_t bytes,
                                                                 SpacePriority priority) {
  VDISK_TRY(drive.check_writable());
  extentstore::SpaceLedger& ledger = drive.monitor()->ledger();
  for (bool is_measured = ledger.is_stale();; is_measured = true) {
    if (is_measured) VDISK_TRY(measure_for_writing(drive));
    auto reserved = ledger.reserve(bytes, kept(ledger.space().capacity, priority));
    if (reserved) return reserved;
    if (is_measured) return drive_is_full(drive);
  }
}

uint64_t FreeSpace::most(SpacePriority priority) {
  uint64_t most = 0;
  for (const Drive* drive : drives_.all()) {
    most = std::max(most, usable(drive->space().value_or(FileSystemSpace()), priority));
  }
  return most;
}

Result<const Drive*> FreeSpace::choose(SpacePriority priority) {
  const Drive* drive =
      VDISK_TRY(drives_.choose(kMostMetadataSpace + 2 * group_bytes() + 3 * kBytesPerLook));
  if (usable(drive->last_space(), priority) <
      (priority >= SpacePriority::kCopy ? kBlockSize : kBytesPerLook))
    return drive_is_full(*drive);
  return drive;
}

}  // namespace vdisk::blockdev
