// Keeps the nodes of all block maps in the metastore, one key each, behind a cache.
#pragma once

#include <memory>
#include <span>

#include "base/lru_cache.h"
#include "vdiskmap/batch.h"
#include "vdiskmap/map_node.h"
#include "vdiskmap/store_format.h"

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
  MapNodeStore(metastore::Store& store, const StoreFormat& format, size_t cache_bytes)
      : store_(store), format_(format), cache_(cache_bytes) {}

  // Reads through the cache. Fails with kCorrupt if the node is missing, or is not at `level`.
  Result<std::shared_ptr<const StoredMapNode>> get(MapNodeId id, int level);
  // Bypasses the cache. It fails as get() does, and also if the node does not map as many blocks as
  // `subtree` says.
  Result<MapNode> fetch(MapRoot subtree, int level);
  // For a pass: takes the node from the cache if it is there, but caches only inner nodes. Returns
  // null if the node is missing.
  Result<std::shared_ptr<const StoredMapNode>> find(MapNodeId id, int level);
  // Returns the handles of those of the ids that are map nodes.
  Result<std::vector<MapNodeHandle>> handles_of(std::span<const MapNodeId> ids);
  // Returns up to `limit` handles, in order, starting after that id.
  Result<std::vector<MapNodeHandle>> list(MapNodeId after, size_t limit);
  Status for_each(const std::function<Status(const MapNodeHandle&)>& visit);
  // The node exists once `batch` is flushed. It is written in version 1 of the encoding until
  // StoreFormat::writes_version2() has been true, which a checkpoint asks before it adds nodes.
  Status add(MapNodeId id, MapNode node, Batch& batch);
  // The caller makes sure that no root reaches the nodes, and that no reader is still walking a
  // root that did.
  Status remove(std::span<const MapNodeHandle> nodes);

 private:
  Result<StoredMapNode> read(MapNodeId id);
  void add_to_cache(MapNodeId id, const std::shared_ptr<const StoredMapNode>& stored);

  metastore::Store& store_;
  const StoreFormat& format_;

  LruCache<MapNodeId, std::shared_ptr<const StoredMapNode>> cache_;
};

}  // namespace vdisk::vdiskmap
