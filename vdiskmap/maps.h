#pragma once

#include "vdiskmap/disk_catalog.h"
#include "vdiskmap/extent_map.h"
#include "vdiskmap/fingerprint_index.h"
#include "vdiskmap/group_map.h"
#include "vdiskmap/map_node_store.h"
#include "vdiskmap/snapshot_catalog.h"

namespace vdisk::vdiskmap {

// All that one metastore holds. Thread-safe.
struct Maps {
  Maps(metastore::Store& metastore, size_t cache_bytes)
      : store(metastore),
        ids(store),
        disks(store, ids),
        snapshots(store, ids),
        nodes(store, ids, cache_bytes - cache_bytes / 4),
        extents(store, ids, cache_bytes / 4),
        groups(store, ids),
        fingerprints(store) {}

  metastore::Store& store;
  IdSource ids;
  DiskCatalog disks;
  SnapshotCatalog snapshots;
  MapNodeStore nodes;
  ExtentMap extents;
  GroupMap groups;
  FingerprintIndex fingerprints;
};

}  // namespace vdisk::vdiskmap
