#pragma once

#include <optional>

#include "metastore/store.h"

namespace vdisk::vdiskmap {

struct LastScrub {
  int64_t finished = 0;  // Unix time. It only schedules the next.
  uint64_t damaged_ranges = 0;
};

// None before the first.
Result<std::optional<LastScrub>> read_last_scrub(metastore::Store& store);
Status write_last_scrub(metastore::Store& store, const LastScrub& scrub);

}  // namespace vdisk::vdiskmap
