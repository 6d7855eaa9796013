#include "vdiskmap/extent_map.h"

#include "vdiskmap/keys.h"
#include "vdiskmap/record_codec_internal.h"

namespace vdisk::vdiskmap {
namespace {

using metastore::Mutation;

// A bitmap has the lowest bit first, and leaves out the zero bytes at its end.
std::string bitmap_of(const BlockSet& blocks) {
  std::string bytes;
  for (BlockSet rest = blocks; rest.any(); rest >>= 64) {
    const uint64_t word = (rest & BlockSet(UINT64_MAX)).to_ullong();
    bytes.append(reinterpret_cast<const char*>(&word), sizeof word);
  }
  bytes.erase(bytes.find_last_not_of('\0') + 1);
  return bytes;
}

BlockSet blocks_in(std::string_view bitmap) {
  BlockSet blocks;
  for (size_t at = 0; at < bitmap.size(); at += sizeof(uint64_t)) {
    uint64_t word = 0;
    bitmap.copy(reinterpret_cast<char*>(&word), sizeof word, at);
    blocks |= BlockSet(word) << 8 * at;
  }
  return blocks;
}

std::string encode(const Extent& extent, const ExtentUse& use) {
  records::Extent message;
  message.set_group(extent.group.value);
  message.set_start(extent.start);
  const size_t count = extent.stored.count();
  if (extent.stored == block_range(0, count)) {
    message.set_count(count);
  } else {
    message.set_stored(bitmap_of(extent.stored));
  }
  message.mutable_slices()->Add(extent.slices.begin(), extent.slices.end());
  for (const DedupRef& ref : extent.dedup_refs) {
    for (const uint64_t field :
         {uint64_t{ref.index}, uint64_t{ref.count}, ref.source.value, uint64_t{ref.source_index}}) {
      message.add_dedup_refs(field);
    }
  }
  message.set_author(extent.author.disk.value);
  message.set_generation(extent.author.generation.value);
  message.set_deduped(extent.deduped);
  message.set_compression_tried(extent.compression_tried);
  const BlockSet present = extent.stored | extent.duplicated();
  message.set_unmapped(bitmap_of(use.unmapped & present));
  message.set_lent(bitmap_of(use.lent & present));
  message.set_source(use.is_source);
  return encode_record(message);
}

bool decode_dedup_refs(const records::Extent& message, std::vector<DedupRef>& dedup_refs) {
  uint64_t end = 0;
  for (int at = 0; at + 4 <= message.dedup_refs_size(); at += 4) {
    const uint64_t index = message.dedup_refs(at);
    const uint64_t count = message.dedup_refs(at + 1);
    const uint64_t source_index = message.dedup_refs(at + 3);
    if (count == 0 || count > kMaxExtentBlocks || index < end ||
        std::max(index, source_index) > kMaxExtentBlocks - count) {
      return false;
    }
    dedup_refs.push_back({{message.dedup_refs(at + 2)},
                          static_cast<uint16_t>(source_index),
                          static_cast<uint16_t>(index),
                          static_cast<uint16_t>(count)});
    end = index + count;
  }
  return message.dedup_refs_size() % 4 == 0;
}

Result<StoredExtent> decode(const metastore::Entry& entry) {
  const auto message = VDISK_TRY(decode_record<records::Extent>(entry));
  Extent extent;
  if (message.count() > kMaxExtentBlocks ||
      std::max({message.stored().size(), message.unmapped().size(), message.lent().size()}) >
          kMaxExtentBlocks / 8 ||
      !decode_dedup_refs(message, extent.dedup_refs)) {
    return fail(Code::kCorrupt, "extent {} is damaged", keys::id_in(entry.key));
  }
  extent.group = {message.group()};
  extent.start = message.start();
  extent.stored = block_range(0, message.count()) | blocks_in(message.stored());
  extent.slices.assign(message.slices().begin(), message.slices().end());
  extent.author = {{message.author()}, {message.generation()}};
  extent.deduped = message.deduped();
  extent.compression_tried = message.compression_tried();
  return StoredExtent{std::move(extent),
                      entry.version,
                      {blocks_in(message.unmapped()), blocks_in(message.lent()), message.source()}};
}

}  // namespace

BlockSet Extent::duplicated() const {
  BlockSet blocks;
  for (const DedupRef& ref : dedup_refs) blocks |= block_range(ref.index, ref.count);
  return blocks;
}

void ExtentMap::add_to_cache(ExtentId id, const std::shared_ptr<const Extent>& extent) {
  constexpr size_t kBookkeeping = 120;
  cache_.put(id, extent,
             sizeof(Extent) + kBookkeeping + extent->dedup_refs.size() * sizeof(DedupRef) +
                 extent->slices.size() * 2);
}

Status ExtentMap::add(ExtentId id, const Extent& extent, Batch& batch, const ExtentUse& use) {
  add_to_cache(id, std::make_shared<const Extent>(extent));
  return batch.add(Mutation::create_first(keys::of(id), encode(extent, use)));
}

Result<std::shared_ptr<const Extent>> ExtentMap::get(ExtentId id) {
  if (auto cached = cache_.get(id)) return std::move(*cached);
  StoredExtent found = VDISK_TRY(fetch(id));
  auto extent = std::make_shared<const Extent>(std::move(found.extent));
  add_to_cache(id, extent);
  return extent;
}

void ExtentMap::forget(const std::function<bool(GroupId)>& is_going) {
  cache_.erase_if([&](const auto& extent) { return is_going(extent->group); });
}

Status ExtentMap::forget(ExtentId id) {
  const auto forget_sources = [&](const Extent& extent) {
    for (const DedupRef& ref : extent.dedup_refs) cache_.erase(ref.source);
  };
  if (const auto cached = cache_.get(id)) forget_sources(**cached);
  auto current = fetch(id);
  if (current) forget_sources(current->extent);
  cache_.erase(id);
  return current.is(Code::kUnavailable) ? Failure(std::move(current.error())) : Status();
}

Result<StoredExtent> ExtentMap::fetch(ExtentId id) {
  const auto entry = VDISK_TRY(store_.read(keys::of(id)));
  if (!entry) return fail(Code::kNotFound, "extent {} is missing", id.value);
  return decode(*entry);
}

Result<ExtentsById> ExtentMap::fetch_all(std::span<const ExtentId> ids) {
  std::vector<std::string> wanted;
  for (const ExtentId id : ids) wanted.push_back(keys::of(id));
  ExtentsById found;
  VDISK_TRY(read_each(store_, wanted,
                      [&](size_t at, const std::optional<metastore::Entry>& entry) -> Status {
                        if (entry)
                          found.emplace_hint(found.end(), ids[at], VDISK_TRY(decode(*entry)));
                        return {};
                      }));
  return found;
}

Result<ExtentsById> ExtentMap::list(ExtentId after, size_t limit) {
  const auto page = VDISK_TRY(store_.scan(keys::kExtents, keys::of(after), limit));
  ExtentsById found;
  for (const metastore::Entry& entry : page)
    found.emplace_hint(found.end(), ExtentId{keys::id_in(entry.key)}, VDISK_TRY(decode(entry)));
  return found;
}

Status ExtentMap::for_each(const std::function<Status(ExtentId, StoredExtent)>& visit) {
  return store_.for_each(keys::kExtents, [&](const metastore::Entry& entry) -> Status {
    StoredExtent found = VDISK_TRY(decode(entry));
    return visit({keys::id_in(entry.key)}, std::move(found));
  });
}

Mutation ExtentMap::replacement(ExtentId id, const StoredExtent& changed) {
  return Mutation::cas(keys::of(id), changed.version, encode(changed.extent, changed.use));
}

Mutation ExtentMap::removal(ExtentId id, metastore::Version version) {
  return Mutation::remove(keys::of(id), version);
}

}  // namespace vdisk::vdiskmap
