#include "extentstore/space_ledger.h"

#include <algorithm>

#include "base/bytes.h"

namespace vdisk::extentstore {

// Concurrent measurements may store their results in any order. Each reads the totals before it
// asks the file system, so it counts as taken every byte that the answer could have missed.
Status SpaceLedger::measure(FileSystem& files, const std::string& folder) {
  constexpr uint64_t kBytesPerMeasurement = 2 * kMiB;
  const uint64_t committed = committed_;
  const uint64_t ended = ended_;
  const FileSystemSpace found = VDISK_TRY(files.space(folder));
  capacity_ = found.capacity;
  ignores_unsynced_ = found.ignores_unsynced;
  is_remote_ = found.is_remote;
  full_at_ = (found.ignores_unsynced ? committed : ended) + found.free;
  stale_at_ = reserved_ + kBytesPerMeasurement;
  return {};
}

Status SpaceLedger::commit(FileSystem& files, const std::string& folder) {
  const uint64_t ended = ended_;
  if (ignores_unsynced_) VDISK_TRY(files.commit_space(folder));
  for (uint64_t before = committed_; before < ended;) {
    if (committed_.compare_exchange_weak(before, ended)) break;
  }
  return measure(files, folder);
}

uint64_t SpaceLedger::uncommitted() const {
  const uint64_t committed = committed_;
  return ignores_unsynced_ ? ended_ - committed : 0;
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
