// Keeps the nodes of all block maps in the metastore, one key each, behind a cache.
#pragma once

#include <memory>
#include <span>

#include "base/lru_cache.h"
#include "vdiskmap/batch.h"
#include "vdiskmap/id_source.h"
#include "vdiskmap/map_node.h"

namespace vdisk::vdiskmap {

struct StoredMapNode {
  MapNode node;
  metastore::Version version;
};

// What it takes to remove a node by CAS.
struct MapNodeHandle {
  MapNodeId id;
  metastore::Version version;
};

// Thread-safe. A node is written once and its id is never reused, so the cache is never stale.
class MapNodeStore {
 public:
  MapNodeStore(metastore::Store& store, IdSource& ids, size_t cache_bytes)
      : store_(store), ids_(ids), cache_(cache_bytes) {}

  // Reads through the cache. Fails with kCorrupt if the node is missing, or is not at `level`.
  Result<std::shared_ptr<const StoredMapNode>> get(MapNodeId id, int level);
  // Bypasses the cache. It fails as get() does, and also if the node does not map as many blocks as
  // `subtree` says.
  Result<MapNode> fetch(MapRoot subtree, int level);
  Status for_each(const std::function<Status(const MapNodeHandle&)>& visit);
  // The node exists once `batch` is flushed.
  Result<MapNodeId> add(MapNode node, Batch& batch);
  // The caller makes sure that no root reaches the nodes, and that no reader is still walking a
  // root that did.
  Status remove(std::span<const MapNodeHandle> nodes);

 private:
  Result<StoredMapNode> read(MapNodeId id);
  void add_to_cache(MapNodeId id, const std::shared_ptr<const StoredMapNode>& stored);

  metastore::Store& store_;
  IdSource& ids_;
  LruCache<MapNodeId, std::shared_ptr<const StoredMapNode>> cache_;
};

}  // namespace vdisk::vdiskmap
