// Works out, without changing anything, what the reaper would make of some states if they went.
#pragma once

#include "blockdev/catalog/info.h"
#include "blockdev/io/pace.h"
#include "blockdev/space/group_usage.h"
#include "blockdev/space/root_set.h"

namespace vdisk::blockdev {

// It needs no GcLease. One thread uses it.
class Forecast {
 public:
  Forecast(vdiskmap::Maps& maps, GuardRegistry& guards, size_t memory_bytes, const Pace& pace)
      : maps_(maps), guards_(guards), memory_bytes_(memory_bytes), pace_(pace) {}

  // For the roots that have been dropped already. It looks at a few thousand leaves at most, and
  // leaves the rest of a large delete to the reaper.
  Result<UsageDrops> of_dropped_roots();
  // For a snapshot, or for a disk with its snapshots.
  Result<UsageDrops> of_deleting(const ImageId& id);

 private:
  using Going = std::map<vdiskmap::DiskId, std::vector<DiskState>>;
  Result<UsageDrops> walk(RootSet& roots, const Going& going, uint64_t most_leaves);

  vdiskmap::Maps& maps_;
  GuardRegistry& guards_;
  const size_t memory_bytes_;
  const Pace& pace_;
};

}  // namespace vdisk::blockdev
