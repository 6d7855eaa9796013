#include "extentstore/drives.h"

#include "base/ids.h"
#include "base/text.h"

namespace vdisk::extentstore {

void Drives::add(std::unique_ptr<Drive> drive) {
  const MutexLock lock(mutex_);
  drives_.push_back(std::move(drive));
}

std::vector<const Drive*> Drives::all() {
  const MutexLock lock(mutex_);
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

Status Drives::check_none_hung() {
  for (const Drive* drive : all()) {
    if (const DriveState state = drive->state(); state.condition == DriveCondition::kHung)
      return fail(Code::kUnavailable, "{}", state.problem);
  }
  return {};
}

Result<const Drive*> Drives::choose(uint64_t wanted_free) {
  const std::vector<const Drive*> drives = all();
  const Drive* best = nullptr;
  uint64_t most = 0;
  const size_t first = next_drive_++;
  for (size_t tried = 0; tried < drives.size(); ++tried) {
    const Drive* drive = drives[(first + tried) % drives.size()];
    if (!drive->check_writable()) continue;
    // This measures the drive. Any problem shows in the check that follows.
    best_effort(drive->check_superblock());
    if (!drive->check_writable()) continue;
    const uint64_t free = drive->last_space().free;
    if (free >= wanted_free) return drive;
    if (free >= most) {
      best = drive;
      most = free;
    }
  }
  if (best != nullptr) return best;

  // No drive is known to work, but one may have come back since its last probe.
  Result<const Drive*> refusal = fail(Code::kIo, "this node has no drive");
  for (size_t tried = 0; tried < drives.size(); ++tried) {
    const Drive* drive = drives[(first + tried) % drives.size()];
    best_effort(drive->check_superblock());
    const Status writable = drive->check_writable();
    if (writable || drive->state().condition == DriveCondition::kFailing) return drive;
    if (!refusal.is(Code::kUnavailable)) refusal = Failure(writable.error());
  }
  return refusal;
}

void Drives::probe(const Log& log) {
  for (const Drive* drive : all()) {
    drive->monitor()->probe_if_due();
    const DriveState state = drive->state();
    if (std::exchange(logged_[drive->id()], state.condition) == state.condition ||
        state.condition == DriveCondition::kRetired)
      continue;
    log(state.problem.empty() ? fmt::format("drive {} works again", quote(drive->folder()))
                              : state.problem);
  }
}

}  // namespace vdisk::extentstore
