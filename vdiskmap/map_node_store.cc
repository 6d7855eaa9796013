#include "vdiskmap/map_node_store.h"

#include "vdiskmap/keys.h"
#include "vdiskmap/record_codec_internal.h"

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

Result<std::shared_ptr<const StoredMapNode>> MapNodeStore::find(MapNodeId id, int level) {
  auto stored = cache_.get(id).value_or(nullptr);
  if (!stored) {
    const auto entry = VDISK_TRY(store_.read(keys::of(id)));
    if (!entry) return stored;
    auto node = VDISK_TRY(decode_map_node(entry->value));
    stored = std::make_shared<StoredMapNode>(StoredMapNode{std::move(node), entry->version});
    if (level > 0) add_to_cache(id, stored);
  }
  if (stored->node.level == level) return stored;
  return fail(Code::kCorrupt, "block map node {} is at the wrong level", id.value);
}

Result<std::vector<MapNodeHandle>> MapNodeStore::handles_of(std::span<const MapNodeId> ids) {
  std::vector<std::string> wanted;
  for (const MapNodeId id : ids) wanted.push_back(keys::of(id));
  std::vector<MapNodeHandle> handles;
  VDISK_TRY(read_each(store_, wanted, [&](size_t at, const std::optional<metastore::Entry>& entry) {
    if (entry) handles.push_back({ids[at], entry->version});
    return Status();
  }));
  return handles;
}

Result<std::vector<MapNodeHandle>> MapNodeStore::list(MapNodeId after, size_t limit) {
  const auto page = VDISK_TRY(store_.scan(keys::kMapNodes, keys::of(after), limit));
  std::vector<MapNodeHandle> handles;
  for (const metastore::Entry& entry : page)
    handles.push_back({{keys::id_in(entry.key)}, entry.version});
  return handles;
}

Status MapNodeStore::add(MapNodeId id, MapNode node, Batch& batch) {
  const NodeEncoding encoding =
      format_.is_known_to_write_version2() ? NodeEncoding::kSmallest : NodeEncoding::kVersion1;
  auto creation = metastore::Mutation::create_first(keys::of(id), encode_map_node(node, encoding));
  node.runs.shrink_to_fit();
  const auto stored = std::make_shared<StoredMapNode>(StoredMapNode{std::move(node), {}});
  return batch.add(std::move(creation), [this, id, stored](metastore::Version version) {
    stored->version = version;
    add_to_cache(id, stored);
  });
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
