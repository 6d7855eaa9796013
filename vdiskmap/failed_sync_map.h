// In a cluster, records that a sync of a disk's journal has failed. The disk may move to another
// node before a client hears of the failure, so its next owner must be able to find out.
#pragma once

#include <map>
#include <optional>

#include "metastore/store.h"
#include "vdiskmap/types.h"

namespace vdisk::vdiskmap {

struct FailedSyncRecord {
  GroupId group;
  RecordNo end;          // Writes in the records before this one were acknowledged.
  bool is_lost = false;  // The group has been sealed without some of those writes.

  bool operator==(const FailedSyncRecord&) const = default;
};

// Thread-safe, also across processes.
class FailedSyncMap {
 public:
  using Entry = std::optional<FailedSyncRecord>;

  explicit FailedSyncMap(metastore::Store& store) : store_(store) {}

  // Lets `edit` change the disk's entry, stores that by CAS, and returns it. An empty entry deletes
  // the key. `edit` may run several times.
  Result<Entry> update(DiskId disk, const std::function<Status(Entry&)>& edit);
  Result<std::map<DiskId, FailedSyncRecord>> list();

 private:
  metastore::Store& store_;
};

}  // namespace vdisk::vdiskmap
