#pragma once

#include <atomic>
#include <functional>
#include <list>
#include <mutex>

#include "blockdev/holds.h"
#include "vdiskmap/disk_catalog.h"

namespace vdisk::blockdev {

// One epoch's right to change a disk's record. Thread-safe.
//
// A commit that fails may have been stored all the same. Until settle() has put back the content
// that the owner goes by, nothing may be acknowledged on the strength of that content. Both are
// pinned meanwhile, since gc sees only one of them in the record.
class Ownership {
 public:
  // Within the Step that took the record.
  Ownership(vdiskmap::DiskCatalog& catalog, Holds& holds, const vdiskmap::DiskRecord& taken);

  vdiskmap::DiskId disk() const { return disk_; }
  vdiskmap::Epoch epoch() const { return epoch_; }
  // As last committed.
  vdiskmap::DiskContent content();

  Status commit(const std::function<void(vdiskmap::DiskContent&)>& change);
  Status settle();

 private:
  vdiskmap::DiskCatalog& catalog_;
  Holds& holds_;
  const vdiskmap::DiskId disk_;
  const vdiskmap::Epoch epoch_;
  std::mutex mutex_;
  vdiskmap::DiskContent content_;
  std::list<Holds::Pin> pins_;  // Of content_, and of each failed commit since.
  std::atomic<bool> in_doubt_ = false;
};

}  // namespace vdisk::blockdev
