#pragma once

#include "base/lru_cache.h"
#include "vdiskmap/batch.h"
#include "vdiskmap/id_source.h"
#include "vdiskmap/types.h"

namespace vdisk::vdiskmap {

inline constexpr uint32_t kMaxExtentBlocks = 256;

// Block i of the extent is record `first + i` of the group.
struct ExtentPlace {
  GroupId group;
  RecordNo first;
  uint32_t count = 0;
};

// ExtentID to its place in an extent group. Thread-safe.
class ExtentMap {
 public:
  ExtentMap(metastore::Store& store, IdSource& ids, size_t cache_bytes)
      : store_(store), ids_(ids), cache_(cache_bytes) {}

  // The extent exists once `batch` is flushed.
  Result<ExtentId> add(const ExtentPlace& place, Batch& batch);
  Result<ExtentPlace> get(ExtentId id);

 private:
  metastore::Store& store_;
  IdSource& ids_;
  LruCache<ExtentId, ExtentPlace> cache_;
};

}  // namespace vdisk::vdiskmap
