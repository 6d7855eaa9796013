#pragma once

#include <mutex>

#include "metastore/store.h"

namespace vdisk::vdiskmap {

// Issues ids that the store has never issued, whatever crashed. It reserves them from a counter
// in batches, so they rise within one process but not across nodes. Thread-safe.
class IdSource {
 public:
  explicit IdSource(metastore::Store& store) : store_(store) {}

  template <typename IdType>
  Result<IdType> next() {
    return IdType{VDISK_TRY(next_number())};
  }

  Result<uint64_t> next_number();
  // No process has issued this id, or any higher one.
  Result<uint64_t> first_unreserved();
  // Has the next batch start no lower than `first`.
  Status skip_to(uint64_t first);

 private:
  Status reserve(uint64_t least = 1);

  metastore::Store& store_;
  std::mutex mutex_;
  uint64_t next_ = 0;
  uint64_t end_ = 0;
  uint64_t batch_ = 64;  // Grows with use, so that short commands keep the ids short.
};

}  // namespace vdisk::vdiskmap
