// ExtentID to where its blocks are. What block i of an extent holds never changes; where it is
// does, and a block that nothing needs may be dropped.
#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "base/lru_cache.h"
#include "vdiskmap/batch.h"
#include "vdiskmap/block_set.h"
#include "vdiskmap/id_source.h"
#include "vdiskmap/types.h"

namespace vdisk::vdiskmap {

// Blocks that dedup found in another extent, or elsewhere in the same one.
struct DedupRef {
  ExtentId source;
  uint16_t source_index = 0;
  uint16_t index = 0;
  uint16_t count = 0;
};

struct Extent {
  // The stored blocks lie in the group in order: as records from number `start` on, or, if there
  // are `slices`, as slices of those sizes from byte `start` on.
  GroupId group;  // None if no block is stored.
  uint64_t start = 0;
  BlockSet stored;
  std::vector<uint16_t> slices;
  // In order. They take the place of stored blocks. An extent borrows only at the moment when it
  // becomes `deduped`, and lends only its own blocks and only from then on, so loans never chain.
  std::vector<DedupRef> dedup_refs;
  Author author;
  bool deduped = false;
  bool compression_tried = false;

  BlockSet duplicated() const;
  BlockSet own() const { return stored & ~duplicated(); }
};

struct StoredExtent {
  Extent extent;
  metastore::Version version;
};

// Thread-safe.
class ExtentMap {
 public:
  ExtentMap(metastore::Store& store, IdSource& ids, size_t cache_bytes)
      : store_(store), ids_(ids), cache_(cache_bytes) {}

  // The extent exists once `batch` is flushed.
  Result<ExtentId> add(const Extent& extent, Batch& batch);
  // Through the cache, so it may be an earlier form of the extent. That serves as well, until its
  // group is removed: call forget() before.
  Result<std::shared_ptr<const Extent>> get(ExtentId id);
  void forget(const std::function<bool(GroupId)>& is_going);
  // Has the next get() of it, and of its lenders, go past the cache.
  Status forget(ExtentId id);

  // These go past the cache.
  Result<StoredExtent> fetch(ExtentId id);
  Status for_each(const std::function<Status(ExtentId, StoredExtent)>& visit);
  static metastore::Mutation replacement(ExtentId id, const StoredExtent& changed);
  static metastore::Mutation removal(ExtentId id, metastore::Version version);

 private:
  void remember(ExtentId id, const std::shared_ptr<const Extent>& extent);

  metastore::Store& store_;
  IdSource& ids_;
  LruCache<ExtentId, std::shared_ptr<const Extent>> cache_;
};

}  // namespace vdisk::vdiskmap
