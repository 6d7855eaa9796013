#include "vdiskmap/map_node_store.h"

#include "vdiskmap/keys.h"

namespace vdisk::vdiskmap {

void MapNodeStore::add_to_cache(MapNodeId id, const std::shared_ptr<const StoredMapNode>& stored) {
  constexpr size_t kBookkeeping = 160;
  cache_.put(id, stored, stored->node.memory() + kBookkeeping);
}

Result<StoredMapNode> MapNodeStore::read(MapNodeId id) {
  const auto entry = VDISK_TRY(store_.read(keys::of(id)));
  if (!entry) return fail(Code::kCorrupt, "block map node {} is missing", id.value);
  auto node = VDISK_TRY(decode_map_node(entry->value));
  return StoredMapNode{std::move(node), entry->version};
}

Result<MapNode> MapNodeStore::fetch(MapRoot subtree, int level) {
  StoredMapNode found = VDISK_TRY(read(subtree.node));
  if (found.node.level == level && found.node.blocks() == subtree.blocks)
    return std::move(found.node);
  return fail(Code::kCorrupt, "block map node {} is not what its parent says", subtree.node.value);
}

Status MapNodeStore::for_each(const std::function<Status(const MapNodeHandle&)>& visit) {
  return store_.for_each(keys::kMapNodes, [&](const metastore::Entry& entry) {
    return visit({{keys::id_in(entry.key)}, entry.version});
  });
}

Result<std::shared_ptr<const StoredMapNode>> MapNodeStore::get(MapNodeId id, int level) {
  auto stored = cache_.get(id).value_or(nullptr);
  if (!stored) {
    StoredMapNode found = VDISK_TRY(read(id));
    stored = std::make_shared<StoredMapNode>(std::move(found));
    add_to_cache(id, stored);
  }
  if (stored->node.level == level) return stored;
  return fail(Code::kCorrupt, "block map node {} is at the wrong level", id.value);
}

Result<MapNodeId> MapNodeStore::add(MapNode node, Batch& batch) {
  const MapNodeId id = VDISK_TRY(ids_.next<MapNodeId>());
  auto creation = metastore::Mutation::create_first(keys::of(id), encode_map_node(node));
  node.runs.shrink_to_fit();
  const auto stored = std::make_shared<StoredMapNode>(StoredMapNode{std::move(node), {}});
  VDISK_TRY(batch.add(std::move(creation), [this, id, stored](metastore::Version version) {
    stored->version = version;
    add_to_cache(id, stored);
  }));
  return id;
}

Status MapNodeStore::remove(std::span<const MapNodeHandle> nodes) {
  // A checkpoint and gc may both try to remove the same node.
  Batch removals(store_, Batch::Conflicts::kSkip);
  for (const MapNodeHandle& node : nodes) {
    cache_.erase(node.id);
    VDISK_TRY(removals.add(metastore::Mutation::remove(keys::of(node.id), node.version)));
  }
  return removals.flush();
}

}  // namespace vdisk::vdiskmap
