#include "vdiskmap/extent_map.h"

#include "vdiskmap/keys.h"
#include "vdiskmap/record_codec.h"

namespace vdisk::vdiskmap {
namespace {

constexpr size_t kCachedCost = 96;

}  // namespace

Result<ExtentId> ExtentMap::add(const ExtentPlace& place, Batch& batch) {
  VDISK_CHECK(place.count > 0 && place.count <= kMaxExtentBlocks);
  const ExtentId id = VDISK_TRY(ids_.next<ExtentId>());
  records::Extent extent;
  extent.set_group(place.group.value);
  extent.set_first(place.first.value);
  extent.set_count(place.count);
  cache_.put(id, place, kCachedCost);
  VDISK_TRY(batch.add(metastore::Mutation::create(keys::of(id), encode_record(extent))));
  return id;
}

Result<ExtentPlace> ExtentMap::get(ExtentId id) {
  if (const auto cached = cache_.get(id)) return *cached;
  const auto extent = VDISK_TRY(read_record<records::Extent>(store_, keys::of(id))).message;
  const ExtentPlace place{{extent.group()}, {extent.first()}, extent.count()};
  cache_.put(id, place, kCachedCost);
  return place;
}

}  // namespace vdisk::vdiskmap
