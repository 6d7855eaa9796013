#include "extentstore/space_ledger.h"

#include <algorithm>

#include "base/bytes.h"

namespace vdisk::extentstore {

// Concurrent measurements may be stored in any order: each allows for all that it could have
// missed.
Status SpaceLedger::measure(FileSystem& files, const std::string& folder) {
  constexpr uint64_t kBytesPerMeasurement = 2 * kMiB;
  const uint64_t shown = ended_;
  const FileSystemSpace found = VDISK_TRY(files.space(folder));
  capacity_ = found.capacity;
  ignores_unsynced_ = found.ignores_unsynced;
  is_remote_ = found.is_remote;
  full_at_ = shown + found.free;
  stale_at_ = reserved_ + kBytesPerMeasurement;
  return {};
}

SpaceLedger::Reservation SpaceLedger::reserve(uint64_t bytes, uint64_t keep) {
  Reservation made;
  for (uint64_t before = reserved_; before + bytes + keep <= full_at_;) {
    if (!reserved_.compare_exchange_weak(before, before + bytes)) continue;
    made.ledger_ = this;
    made.bytes_ = bytes;
    break;
  }
  return made;
}

FileSystemSpace SpaceLedger::space() const {
  const uint64_t full_at = full_at_;
  return {full_at - std::min<uint64_t>(full_at, reserved_), capacity_, ignores_unsynced_,
          is_remote_};
}

}  // namespace vdisk::extentstore
