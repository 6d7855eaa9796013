// In a cluster, the failed sync that each disk's next owner must know of.
#pragma once

#include <map>
#include <optional>

#include "metastore/store.h"
#include "vdiskmap/types.h"

namespace vdisk::vdiskmap {

struct FailedSyncRecord {
  GroupId group;
  RecordNo end;          // The records before this one were acknowledged.
  bool is_lost = false;  // The group has been sealed without some of them.

  bool operator==(const FailedSyncRecord&) const = default;
};

// Thread-safe, also across processes.
class FailedSyncMap {
 public:
  using Entry = std::optional<FailedSyncRecord>;

  explicit FailedSyncMap(metastore::Store& store) : store_(store) {}

  // Gives the disk the entry that `edit` leaves, and returns that. `edit` may run several times.
  Result<Entry> update(DiskId disk, const std::function<Status(Entry&)>& edit);
  Result<std::map<DiskId, FailedSyncRecord>> list();

 private:
  metastore::Store& store_;
};

}  // namespace vdisk::vdiskmap
