// Leads from an extent group to its extents, so that gc can work on one group without reading the
// whole extent map. An entry lists extents that were put in the group, and may have left since.
//
// Invariant, in format 2: an extent is listed for a group before any committed map can reach the
// extent there. gc takes a group for empty if none of its listed extents names it.
#pragma once

#include <span>

#include "vdiskmap/batch.h"
#include "vdiskmap/id_source.h"
#include "vdiskmap/types.h"

namespace vdisk::vdiskmap {

// Thread-safe.
class GroupIndex {
 public:
  GroupIndex(metastore::Store& store, IdSource& ids) : store_(store), ids_(ids) {}

  // The extents are listed once `batch` is flushed. An extent may be listed more than once.
  Status add(GroupId group, std::vector<ExtentId> extents, Batch& batch);
  // Returns the listed extents, each once and in order.
  Result<std::vector<ExtentId>> list(GroupId group);
  // Call this once no extent names the group.
  Status remove(GroupId group);

 private:
  metastore::Store& store_;
  IdSource& ids_;
};

}  // namespace vdisk::vdiskmap
