// The source of the ids of disks, extents, extent groups and map nodes, which share one counter.
#pragma once

#include "base/mutex.h"
#include "metastore/store.h"
#include "vdiskmap/types.h"

namespace vdisk::vdiskmap {

// Never issues an id twice, whatever has crashed. It reserves ids in batches by raising the counter
// in the metastore, so they rise within one process but not across nodes. Thread-safe.
class IdSource {
 public:
  explicit IdSource(metastore::Store& store) : store_(store) {}

  template <typename IdType>
  Result<IdType> next() {
    return IdType{VDISK_TRY(next_number())};
  }

  Result<uint64_t> next_number();
  Result<IdRange> next_range(uint64_t count);
  // Returns an id such that no process has issued it, or any higher one.
  Result<uint64_t> first_unreserved();
  // Drops the current batch, and reserves a new one that starts at `first` or later.
  Status skip_to(uint64_t first);

 private:
  Status reserve(uint64_t least, uint64_t count) VDISK_REQUIRES(mutex_);

  metastore::Store& store_;
  Mutex mutex_;
  // The ids in [next_, end_) are reserved, and have not been issued yet.
  uint64_t next_ VDISK_GUARDED_BY(mutex_) = 0;
  uint64_t end_ VDISK_GUARDED_BY(mutex_) = 0;
  // The size of the next batch. It starts small and grows, so that short-lived commands waste few
  // ids. Small ids take fewer bytes as varints.
  uint64_t batch_ VDISK_GUARDED_BY(mutex_) = 64;
};

}  // namespace vdisk::vdiskmap
