// The catalog of snapshots. A snapshot is one key, which holds the root of a block map.
//
// The metastore has no transactions, so snapshots of several disks are taken atomically through a
// snapshot set, which is a two-phase commit:
// 1. The set's key is created, as pending.
// 2. Each snapshot's key is created, pointing to the set. Readers ignore it until the set commits.
// 3. One CAS on the set commits or aborts all of the snapshots.
// 4. The set is settled: its snapshots lose their pointers if it committed, and are removed if not.
//    Only then is the set's key removed. Any process may do this, so a crash blocks nobody.
#pragma once

#include <functional>
#include <map>
#include <set>
#include <span>
#include <string>
#include <vector>

#include "metastore/store.h"
#include "vdiskmap/dropped_roots.h"
#include "vdiskmap/id_source.h"
#include "vdiskmap/types.h"

namespace vdisk::vdiskmap {

struct SnapshotRecord {
  DiskId disk;
  std::string name;
  uint64_t size = 0;
  MapRoot root;
  // The disk's generation when the snapshot was taken. It orders a disk's snapshots.
  Generation generation;
  int64_t created = 0;
  Lineage lineage = {};
  Branch branch = {};
  // Not zero if the map names data that the disk wrote later than `generation`: then the last
  // generation in which it did.
  Generation newest_data = {};

  // The snapshot has nothing that its disk made after this generation.
  Generation reach() const { return std::max(generation, newest_data); }
};

// Thread-safe, also across processes.
class SnapshotCatalog {
 public:
  static constexpr size_t kMaxAtOnce = 256;

  SnapshotCatalog(metastore::Store& store, IdSource& ids, DroppedRoots& dropped)
      : store_(store), ids_(ids), dropped_(dropped) {}

  Result<SnapshotRecord> find(DiskId disk, const std::string& name);
  // Returns the disk's snapshots, oldest first.
  Result<std::vector<SnapshotRecord>> list(DiskId disk);
  // Does the same for many disks with one scan. Disks that have no snapshot are left out.
  Result<std::map<DiskId, std::vector<SnapshotRecord>>> list_all(const std::set<DiskId>& disks);
  // Visits the snapshots of all disks, including those whose set has not committed.
  Status for_each(const std::function<void(const SnapshotRecord&)>& visit);
  // Does the same for one disk.
  Status for_each_of(DiskId disk, const std::function<void(const SnapshotRecord&)>& visit);

  // Adds all of the snapshots or none of them. Fails with kExists if a name is taken.
  Status add(std::span<const SnapshotRecord> snapshots);
  // Sets the snapshot's Lineage::is_copied.
  Status mark_copied(DiskId disk, const std::string& name);
  // If `id` is given, this fails with kNotFound when the name belongs to another snapshot by now.
  Status remove(DiskId disk, const std::string& name, SnapshotId id = {});
  // Removes all snapshots of a disk that has been deleted.
  Status remove_all(DiskId disk);
  // If the snapshot has `root`, this raises its key's version and returns true. A removal that was
  // under way then starts over, and leaves a new DroppedRoot.
  Result<bool> keep_root(DiskId disk, const std::string& name, MapRoot root);

  struct NewRoot {
    SnapshotRecord snapshot;  // As it was read, with its old root.
    MapRoot root;
  };
  // For defragmenting, in format 2: gives each snapshot a new root that has the same content, and
  // that names what the disk made up to the generation `newest_data`. Each snapshot leaves its
  // Branch. One that no longer has its old root is skipped, and its new root is dropped. The caller
  // keeps all the roots pinned. After an error, any of the snapshots may have their new roots.
  Status replace_roots(std::vector<NewRoot> new_roots, Generation newest_data);

  // Cleans up after a crash: aborts each pending set, and settles every set.
  Status sweep_sets();

 private:
  Result<SnapshotRecord> decode_if_committed(const metastore::Entry& entry);
  Status clear_unfinished(const SnapshotRecord& snapshot);
  Status add_as_set(std::span<const SnapshotRecord> snapshots);
  Status settle(uint64_t set);
  Status for_each_in(std::string_view prefix,
                     const std::function<void(const SnapshotRecord&)>& visit);

  metastore::Store& store_;
  IdSource& ids_;
  DroppedRoots& dropped_;
};

}  // namespace vdisk::vdiskmap
