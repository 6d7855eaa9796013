#pragma once

#include <atomic>
#include <functional>
#include <mutex>

#include "vdiskmap/disk_catalog.h"

namespace vdisk::blockdev {

// One epoch's right to change a disk's record. Thread-safe.
//
// A commit that fails may have been stored all the same. Until settle() has put back the content
// that the owner goes by, nothing may be acknowledged on the strength of that content.
class Ownership {
 public:
  Ownership(vdiskmap::DiskCatalog& catalog, const vdiskmap::DiskRecord& taken)
      : catalog_(catalog), disk_(taken.id), epoch_(taken.epoch), content_(taken.content) {}

  vdiskmap::DiskId disk() const { return disk_; }
  vdiskmap::Epoch epoch() const { return epoch_; }
  // As last committed.
  vdiskmap::DiskContent content();

  Status commit(const std::function<void(vdiskmap::DiskContent&)>& change);
  Status settle();

 private:
  vdiskmap::DiskCatalog& catalog_;
  const vdiskmap::DiskId disk_;
  const vdiskmap::Epoch epoch_;
  std::mutex mutex_;
  vdiskmap::DiskContent content_;
  std::atomic<bool> in_doubt_ = false;
};

}  // namespace vdisk::blockdev
