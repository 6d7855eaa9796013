// The record of the store's last scrub.
#pragma once

#include <optional>

#include "metastore/store.h"

namespace vdisk::vdiskmap {

struct LastScrub {
  int64_t finished = 0;  // Unix time. No safety depends on it; it schedules the next scrub.
  uint64_t damaged_ranges = 0;
};

// Returns none if no scrub has finished yet.
Result<std::optional<LastScrub>> read_last_scrub(metastore::Store& store);
Status write_last_scrub(metastore::Store& store, const LastScrub& scrub);

}  // namespace vdisk::vdiskmap
