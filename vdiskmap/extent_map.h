// The extent map takes an extent's id to where its blocks are stored. An extent is up to 256 blocks
// (1 MiB), which block maps refer to by index.
//
// The content of an extent's block never changes, but its place does: gc moves and compresses
// blocks, dedup replaces them by references, and a block that nothing needs may be dropped.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <vector>

#include "base/lru_cache.h"
#include "vdiskmap/batch.h"
#include "vdiskmap/block_set.h"
#include "vdiskmap/types.h"

namespace vdisk::vdiskmap {

// Says that `count` blocks of an extent, from `index` on, are duplicates: their bytes are read from
// the extent `source`, from `source_index` on. The source may be the same extent.
struct DedupRef {
  ExtentId source;
  uint16_t source_index = 0;
  uint16_t index = 0;
  uint16_t count = 0;
};

struct Extent {
  // The blocks in `stored` lie in `group` in order of index. In a plain group they are the records
  // from number `start` on. In a packed group they are compressed slices from byte `start` on, and
  // `slices` has the size of each.
  GroupId group;  // None if no block is stored.
  uint64_t start = 0;
  BlockSet stored;
  std::vector<uint16_t> slices;
  // The references are in order of index, and take precedence over `stored`. An extent gets them
  // only in the change that sets `deduped`. It can be a source only from then on, and only for its
  // own() blocks. So references never chain, and a read follows at most one.
  std::vector<DedupRef> dedup_refs;
  Author author;
  bool deduped = false;  // Dedup has examined the extent, whether or not it found duplicates.
  bool compression_tried = false;

  // The blocks that `dedup_refs` cover.
  BlockSet duplicated() const;
  // The blocks that are read from the extent's own group.
  BlockSet own() const { return stored & ~duplicated(); }
};

// Which of an extent's blocks are still in use. The reaper keeps this, in format 2. Reads do not
// look at it, so it is not cached.
struct ExtentUse {
  // No block map names these blocks any more, or ever will again.
  BlockSet unmapped;
  // Of those, the blocks that a dedup reference may still name.
  BlockSet lent;
  // Dedup has made the extent a source, so there may be Loans of it.
  bool is_source = false;

  bool operator==(const ExtentUse&) const = default;
};

struct StoredExtent {
  Extent extent;
  metastore::Version version;
  ExtentUse use = {};

  // The blocks that a block map may still name.
  BlockSet still_mapped() const { return (extent.stored | extent.duplicated()) & ~use.unmapped; }
  // The blocks that must stay stored.
  BlockSet still_needed() const { return extent.own() & (~use.unmapped | use.lent); }
};

using ExtentsById = std::map<ExtentId, StoredExtent>;

// Thread-safe.
class ExtentMap {
 public:
  ExtentMap(metastore::Store& store, size_t cache_bytes) : store_(store), cache_(cache_bytes) {}

  // The extent exists once `batch` is flushed.
  Status add(ExtentId id, const Extent& extent, Batch& batch, const ExtentUse& use = {});
  // Reads through the cache, so it may return places from which the blocks have since moved. Those
  // still hold the same bytes until their group is removed, so call forget() before removing one.
  Result<std::shared_ptr<const Extent>> get(ExtentId id);
  // Drops from the cache the extents whose group `is_going` to be removed.
  void forget(const std::function<bool(GroupId)>& is_going);
  // Drops the extent, and the sources of its dedup references, from the cache. It is for repeating
  // a read that has failed. It fails only if the metastore is unavailable.
  Status forget(ExtentId id);

  // These four bypass the cache.
  Result<StoredExtent> fetch(ExtentId id);
  // Returns those of the extents that exist.
  Result<ExtentsById> fetch_all(std::span<const ExtentId> ids);
  // Returns up to `limit` extents, starting after that id.
  Result<ExtentsById> list(ExtentId after, size_t limit);
  Status for_each(const std::function<Status(ExtentId, StoredExtent)>& visit);
  // These two make mutations for the caller to apply, which fail if the extent has changed since it
  // was read. They leave the cache as it is.
  static metastore::Mutation replacement(ExtentId id, const StoredExtent& changed);
  static metastore::Mutation removal(ExtentId id, metastore::Version version);

 private:
  void add_to_cache(ExtentId id, const std::shared_ptr<const Extent>& extent);

  metastore::Store& store_;

  LruCache<ExtentId, std::shared_ptr<const Extent>> cache_;
};

}  // namespace vdisk::vdiskmap
