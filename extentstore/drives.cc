#include "extentstore/drives.h"

#include "base/ids.h"

namespace vdisk::extentstore {

void Drives::add(std::unique_ptr<Drive> drive) {
  const std::lock_guard lock(mutex_);
  drives_.push_back(std::move(drive));
}

std::vector<const Drive*> Drives::all() {
  const std::lock_guard lock(mutex_);
  std::vector<const Drive*> drives;
  drives.reserve(drives_.size());
  for (const auto& drive : drives_) drives.push_back(drive.get());
  return drives;
}

Result<const Drive*> Drives::find(DriveId id) {
  for (const Drive* drive : all()) {
    if (drive->id() == id) return drive;
  }
  return fail(Code::kIo, "this node has no drive {}", format_id(id.value));
}

Result<const Drive*> Drives::choose(uint64_t room) {
  const std::vector<const Drive*> drives = all();  // One that hangs must not hold the lock.
  Result<const Drive*> best = fail(Code::kIo, "this node has no drive");
  uint64_t most = 0;
  const size_t first = turn_++;
  for (size_t tried = 0; tried < drives.size(); ++tried) {
    const Drive* drive = drives[(first + tried) % drives.size()];
    const auto space = drive->space();
    if (space && space->free >= room) return drive;
    if (!space && !best) best = Failure(space.error());
    if (space && space->free >= most) {
      best = drive;
      most = space->free;
    }
  }
  return best;
}

}  // namespace vdisk::extentstore
