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

struct MapNodeHandle {
  MapNodeId id;
  metastore::Version version;
};

// The nodes of all block maps. They are written once, so the cache is never stale. Thread-safe.
class MapNodeStore {
 public:
  MapNodeStore(metastore::Store& store, IdSource& ids, size_t cache_bytes)
      : store_(store), ids_(ids), cache_(cache_bytes) {}

  // kCorrupt unless the node is at `level`.
  Result<std::shared_ptr<const StoredMapNode>> get(MapNodeId id, int level);
  // Past the cache. Also kCorrupt unless it maps as many blocks as `subtree` says.
  Result<MapNode> fetch(MapRoot subtree, int level);
  Status for_each(const std::function<Status(const MapNodeHandle&)>& visit);
  // The node exists once `batch` is flushed.
  Result<MapNodeId> add(MapNode node, Batch& batch);
  // No root may reach the nodes, and no reader may still be under one that did.
  Status remove(std::span<const MapNodeHandle> nodes);

 private:
  Result<StoredMapNode> read(MapNodeId id);
  void remember(MapNodeId id, const std::shared_ptr<const StoredMapNode>& stored);

  metastore::Store& store_;
  IdSource& ids_;
  LruCache<MapNodeId, std::shared_ptr<const StoredMapNode>> cache_;
};

}  // namespace vdisk::vdiskmap
