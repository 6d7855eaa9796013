// The catalogs and the maps of one store. Start here to read this layer.
//
// A read finds its bytes by way of three maps:
// 1. The block map (block_map.h) takes a block of a disk to a block of an extent. Each disk and
//    each snapshot has the root of one in its catalog record.
// 2. The extent map (extent_map.h) takes a block of an extent to its place in an extent group.
// 3. The group map (group_map.h) takes an extent group to the nodes and drives that hold it.
//
// So gc and dedup can move data by changing only the extent map, and a repair only the group map.
//
// The other members lead the opposite way, so that gc can find what has changed without reading
// the whole store.
#pragma once

#include "vdiskmap/disk_catalog.h"
#include "vdiskmap/extent_map.h"
#include "vdiskmap/fingerprint_index.h"
#include "vdiskmap/group_index.h"
#include "vdiskmap/group_map.h"
#include "vdiskmap/loans.h"
#include "vdiskmap/map_node_store.h"
#include "vdiskmap/recount_queue.h"
#include "vdiskmap/snapshot_catalog.h"

namespace vdisk::vdiskmap {

// Thread-safe. `cache_bytes` is split between the caches of map nodes and of extents.
struct Maps {
  Maps(metastore::Store& metastore, size_t cache_bytes)
      : store(metastore),
        format(store),
        ids(store),
        dropped(store, ids, format),
        disks(store, ids, dropped),
        snapshots(store, ids, dropped),
        map_nodes(store, format, cache_bytes - cache_bytes / 4),
        extents(store, cache_bytes / 4),
        groups(store, ids, format),
        group_index(store, ids),
        recounts(store, ids),
        loans(store),
        fingerprints(store) {}

  metastore::Store& store;
  StoreFormat format;
  IdSource ids;
  DroppedRoots dropped;
  DiskCatalog disks;
  SnapshotCatalog snapshots;
  MapNodeStore map_nodes;
  ExtentMap extents;
  GroupMap groups;
  GroupIndex group_index;
  RecountQueue recounts;
  Loans loans;
  FingerprintIndex fingerprints;
};

}  // namespace vdisk::vdiskmap
