// The roots that disks and snapshots have let go of, and that the reaper has yet to compare with
// the others. docs/internals/gc.md explains reclaiming by difference.
//
// Invariants, in format 2:
// - A root leaves a disk's or a snapshot's key only by a CAS on a version that was read before the
//   root's record here was written. So each root that has ever been in the catalog is still there,
//   has a record here, or has been reaped.
// - The record may therefore be there while the key still has the root. It is then removed only
//   after the key's version has been raised, which makes that CAS fail.
// - Until a record is marked as begun, its map is whole, and counts as in use.
#pragma once

#include <functional>
#include <optional>

#include "vdiskmap/batch.h"
#include "vdiskmap/id_source.h"
#include "vdiskmap/store_format.h"
#include "vdiskmap/types.h"

namespace vdisk::vdiskmap {

struct DroppedRoot {
  DiskId disk;           // None if it is unknown which disk had the root.
  std::string snapshot;  // The name of the snapshot that had it, or empty for the disk itself.
  MapRoot root;
  Branch branch;
  Generation generation;
  // The last record of a deleted disk takes these two over from the disk's own record.
  std::optional<Ancestry> ancestry = {};
  std::vector<IdRange> abandoned = {};
  bool is_begun = false;  // Nothing uses the root any more, and parts of its map may be gone.
};

struct StoredDroppedRoot : DroppedRoot {
  uint64_t id = 0;
  metastore::Version version;
};

// Thread-safe.
class DroppedRoots {
 public:
  using Visit = std::function<Status(StoredDroppedRoot)>;

  DroppedRoots(metastore::Store& store, IdSource& ids, StoreFormat& format)
      : store_(store), ids_(ids), format_(format) {}

  // These two do nothing in format 1, or if there is nothing to reap or to remember.
  Status add(const DroppedRoot& dropped);
  Status add(const DroppedRoot& dropped, Batch& batch);

  // Visits the records in the order of their disks' ids.
  Status for_each(const Visit& visit);
  Status for_each_of(DiskId disk, const Visit& visit);
  Result<bool> is_empty();

  // These two make mutations for the caller to apply.
  static metastore::Mutation replacement(const StoredDroppedRoot& changed);
  static metastore::Mutation removal(const StoredDroppedRoot& dropped);

 private:
  Status for_each_in(std::string_view prefix, const Visit& visit);

  metastore::Store& store_;
  IdSource& ids_;
  StoreFormat& format_;
};

}  // namespace vdisk::vdiskmap
