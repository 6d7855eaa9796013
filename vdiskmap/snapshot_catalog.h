// Snapshots: each is one key that holds a block map's root.
//
// Several are taken together through a set. Its key is made first, then the snapshots, each
// pointing to it, and one CAS on the set then commits or aborts them all. Whoever finds a decided
// set may settle it: clear the pointers or remove the snapshots, and only then remove the set.
#pragma once

#include <functional>
#include <span>
#include <string>
#include <vector>

#include "metastore/store.h"
#include "vdiskmap/id_source.h"
#include "vdiskmap/types.h"

namespace vdisk::vdiskmap {

struct SnapshotRecord {
  DiskId disk;
  std::string name;
  uint64_t size = 0;
  MapRoot root;
  Generation generation;  // The disk's when it was taken, which orders a disk's snapshots.
  int64_t created = 0;
  Lineage lineage = {};
};

// Thread-safe, also across processes.
class SnapshotCatalog {
 public:
  static constexpr size_t kMaxAtOnce = 256;

  SnapshotCatalog(metastore::Store& store, IdSource& ids) : store_(store), ids_(ids) {}

  Result<SnapshotRecord> find(DiskId disk, const std::string& name);
  // Oldest first.
  Result<std::vector<SnapshotRecord>> list(DiskId disk);
  // Of all disks, and whether committed or not.
  Status for_each(const std::function<void(const SnapshotRecord&)>& visit);

  // All or none. kExists if a name is taken.
  Status add(std::span<const SnapshotRecord> snapshots);
  Status mark_copied(DiskId disk, const std::string& name);
  // With an `id`, kNotFound if another snapshot has taken the name.
  Status remove(DiskId disk, const std::string& name, SnapshotId id = {});
  // For a disk that has been deleted.
  Status remove_all(DiskId disk);
  // Aborts the sets that are undecided, and settles all.
  Status sweep_sets();

 private:
  Result<SnapshotRecord> if_committed(const metastore::Entry& entry);
  Status make_room(const SnapshotRecord& snapshot);
  Status add_as_set(std::span<const SnapshotRecord> snapshots);
  Status settle(uint64_t set);

  metastore::Store& store_;
  IdSource& ids_;
};

}  // namespace vdisk::vdiskmap
