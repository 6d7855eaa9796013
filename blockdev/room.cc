#include "blockdev/room.h"

#include <algorithm>

#include "base/text.h"

namespace vdisk::blockdev {
namespace {

using extentstore::Drive;

constexpr uint64_t kMostMetadataRoom = 64 * kMiB;

}  // namespace

uint64_t Room::group_records() {
  uint64_t records = most_group_records_;
  for (const Drive* drive : drives_.all()) {
    if (const auto space = drive->space()) {
      records = std::min(
          records, std::max(space->capacity / 32 / extentstore::kRecordSize, kRecordsPerLook));
    }
  }
  return records;
}

uint64_t Room::on(const FileSystemSpace& space, Claim claim) {
  uint64_t kept = std::clamp(space.capacity / 16, 2 * kMiB, kMostMetadataRoom);
  if (claim != Claim::kCopy) kept += group_bytes();
  if (claim == Claim::kData) kept += 2 * kBytesPerLook;
  return space.free - std::min(space.free, kept);
}

Status Room::check(DriveId id, uint64_t bytes, Claim claim) {
  const Drive* drive = VDISK_TRY(drives_.find(id));
  const FileSystemSpace space = VDISK_TRY(drive->space());
  if (on(space, claim) >= bytes) return {};
  return fail(Code::kNoSpace,
              "drive {} is full; delete a disk or snapshot, free space on it, or add a drive",
              quote(drive->folder()));
}

uint64_t Room::most(Claim claim) {
  uint64_t most = 0;
  for (const Drive* drive : drives_.all()) {
    most = std::max(most, on(drive->space().value_or(FileSystemSpace()), claim));
  }
  return most;
}

Result<const Drive*> Room::choose(Claim claim) {
  const Drive* drive =
      VDISK_TRY(drives_.choose(kMostMetadataRoom + 2 * group_bytes() + 3 * kBytesPerLook));
  VDISK_TRY(check(drive->id(), claim == Claim::kCopy ? kBlockSize : kBytesPerLook, claim));
  return drive;
}

}  // namespace vdisk::blockdev
