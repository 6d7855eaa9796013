#pragma once

#include <atomic>
#include <functional>
#include <list>

#include "blockdev/io/read_guard.h"
#include "vdiskmap/disk_catalog.h"

namespace vdisk::blockdev {

// A disk's catalog record, as its owner has it in one epoch. Each commit is a CAS that names the
// epoch, so an owner that has been replaced is fenced: it can change nothing. Thread-safe.
//
// A commit that fails may have been stored all the same. The record is then in doubt, and nothing
// may be acknowledged until resolve_doubt() has stored the owner's own view again. Both versions
// stay pinned meanwhile, since gc sees only one of them in the catalog.
class OwnedRecord {
 public:
  // `guard` began before `taken` was read.
  OwnedRecord(vdiskmap::DiskCatalog& catalog, const ReadGuard& guard,
              const vdiskmap::DiskRecord& taken);

  vdiskmap::DiskId disk() const { return disk_; }
  vdiskmap::Epoch epoch() const { return epoch_; }
  vdiskmap::Branch branch() const { return branch_; }
  // The size, root and journal, as last committed.
  vdiskmap::DiskContent content();

  // See DiskCatalog::begin_checkpoint. A failure does not put the record in doubt.
  Status begin_checkpoint(vdiskmap::IdRange ids);
  // `guard` began before anything was made that the changed content refers to.
  Status commit(const ReadGuard& guard, const std::function<void(vdiskmap::DiskContent&)>& change,
                const vdiskmap::PreparedCheckpoint& prepared = {});
  Status resolve_doubt();

  // Reads the catalog, and fails with kFenced if the disk has another epoch now, or is gone.
  Status check_epoch();
  // Fails with kFenced once a commit or check_epoch() has found that.
  Status health() const;

 private:
  // The last of pins_ is that of `content`.
  Status store_locked(vdiskmap::DiskContent content, const vdiskmap::PreparedCheckpoint& prepared)
      VDISK_REQUIRES(mutex_);

  vdiskmap::DiskCatalog& catalog_;
  const vdiskmap::DiskId disk_;
  const vdiskmap::Epoch epoch_;
  const vdiskmap::Branch branch_;
  Mutex mutex_;
  vdiskmap::DiskContent content_ VDISK_GUARDED_BY(mutex_);
  // The first pin is that of content_, and the others are those of the commits that failed since.
  std::list<RootPin> pins_ VDISK_GUARDED_BY(mutex_);
  std::atomic<bool> is_in_doubt_ = false;
  std::atomic<bool> is_fenced_ = false;
};

}  // namespace vdisk::blockdev
