#pragma once

#include <atomic>
#include <functional>
#include <list>
#include <mutex>

#include "blockdev/io/context.h"
#include "vdiskmap/disk_catalog.h"

namespace vdisk::blockdev {

// One epoch's right to change a disk's record. Thread-safe.
//
// A commit that fails may have been stored all the same. Until settle() has put back the content
// that the owner goes by, nothing may be acknowledged on the strength of that content. Both are
// pinned meanwhile, since gc sees only one of them in the record.
class Ownership {
 public:
  // In a cluster, an owner serves for this long after it last saw its epoch in the record. One that
  // takes a disk which was held waits it out, with a margin for the rates of the clocks.
  static constexpr std::chrono::milliseconds kLease{1000};
  static constexpr std::chrono::milliseconds kLeaseWait{1250};

  // Within the Step that took the record.
  Ownership(const Context& context, const vdiskmap::DiskRecord& taken);

  vdiskmap::DiskId disk() const { return disk_; }
  vdiskmap::Epoch epoch() const { return epoch_; }
  // As last committed.
  vdiskmap::DiskContent content();

  Status commit(const std::function<void(vdiskmap::DiskContent&)>& change);
  Status settle();

  // Before a request: makes sure that no other owner has begun to serve.
  Status confirm();
  // The same, with no lease.
  Status check();
  // kFenced once it has found that it is.
  Status health() const;
  Status release(NodeId heir) { return catalog_.release(disk_, epoch_, heir); }

 private:
  vdiskmap::DiskCatalog& catalog_;
  Holds& holds_;
  const Clock& clock_;
  const bool is_shared_;
  const vdiskmap::DiskId disk_;
  const vdiskmap::Epoch epoch_;
  std::mutex mutex_;
  vdiskmap::DiskContent content_;
  std::list<Holds::Pin> pins_;  // Of content_, and of each failed commit since.
  std::atomic<bool> in_doubt_ = false;
  std::atomic<bool> is_fenced_ = false;
  std::mutex checking_;
  std::atomic<std::chrono::microseconds> lease_until_ = {};
};

}  // namespace vdisk::blockdev
