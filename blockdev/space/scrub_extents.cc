#include "blockdev/space/scrub_extents.h"

#include <algorithm>

#include "base/text.h"
#include "blockdev/io/extent_reader.h"
#include "vdiskmap/keys.h"

namespace vdisk::blockdev {
namespace {

using vdiskmap::BlockSet;
using vdiskmap::ExtentId;
using vdiskmap::StoredExtent;

constexpr size_t kScrubCacheBookkeeping = 96;

}  // namespace

Status unless_damage(const Error& error) {
  const bool is_damage = error.code == Code::kNotFound || error.code == Code::kCorrupt ||
                         error.code == Code::kIo || error.code == Code::kUnsupported;
  return is_damage ? Status() : Failure(error);
}

Result<vdiskmap::ExtentsById> fetch_undamaged(vdiskmap::ExtentMap& extents,
                                              std::span<const ExtentId> ids) {
  if (auto all = extents.fetch_all(ids)) return all;
  vdiskmap::ExtentsById found;
  for (const ExtentId id : ids) {
    auto one = extents.fetch(id);
    if (!one) VDISK_TRY(unless_damage(one.error()));
    if (one) found.emplace(id, std::move(*one));
  }
  return found;
}

void ExtentChecker::Examined::add(const BlockSet& blocks, std::string cause) {
  flawed |= blocks;
  unread |= blocks;
  flaws.push_back({blocks, std::move(cause)});
}

Status ExtentChecker::prefetch(std::vector<ExtentId> ids) {
  std::erase_if(ids, [&](ExtentId id) { return verdicts_.get(id).has_value(); });
  const auto extents = VDISK_TRY(fetch_undamaged(maps_.extents, ids));
  for (const auto& [id, stored] : extents) VDISK_TRY(examine(id, stored, Caches::kUse));
  return {};
}

Result<ExtentChecker::Outcome> ExtentChecker::check(ExtentId id, const BlockSet& blocks) {
  Examined found;
  if (const auto cached = verdicts_.get(id)) {
    found = {*cached, {}};
  } else {
    found = VDISK_TRY(examine(id, Caches::kUse));
  }
  // gc may move the extent between the reads of its record and of its group's index. So a flaw
  // counts only if it is found again and again.
  for (int looks = 0; looks < 3 && (found.flawed & blocks).any(); ++looks)
    found = VDISK_TRY(examine(id, Caches::kBypass));

  const BlockSet unread = found.unread & blocks;
  Outcome outcome{{}, unread.count() * kBlockSize};
  if (unread.any()) VDISK_TRY(find_unreadable(id, unread, outcome.flaws));
  for (Flaw& flaw : found.flaws) {
    if ((flaw.blocks &= blocks).any()) outcome.flaws.push_back(std::move(flaw));
  }
  return outcome;
}

Result<ExtentChecker::Examined> ExtentChecker::examine(ExtentId id, Caches caches) {
  const auto stored = maps_.extents.fetch(id);
  if (stored) return examine(id, *stored, caches);
  VDISK_TRY(unless_damage(stored.error()));
  Examined found;
  found.add(~BlockSet(), stored.error().message);
  return found;
}

Result<ExtentChecker::Examined> ExtentChecker::examine(ExtentId id, const StoredExtent& stored,
                                                       Caches caches) {
  const vdiskmap::Extent& extent = stored.extent;
  Examined found;
  if (const BlockSet absent = ~(extent.stored | extent.duplicated()); absent.any())
    found.add(absent, fmt::format("extent {} lacks blocks that are in use", id.value));
  if (stored.use.unmapped.any()) {
    found.add(stored.use.unmapped,
              fmt::format("extent {} has blocks in use that gc takes for garbage", id.value));
  }
  if (extent.own().any()) VDISK_TRY(examine_holder(id, extent, extent.own(), caches, found));
  VDISK_TRY(examine_references(id, stored, caches, found));
  verdicts_.put(id, found, sizeof(Verdict) + kScrubCacheBookkeeping);
  return found;
}

Status ExtentChecker::examine_references(ExtentId id, const StoredExtent& stored, Caches caches,
                                         Examined& found) {
  std::map<ExtentId, std::vector<vdiskmap::DedupRef>> by_source;
  for (const vdiskmap::DedupRef& ref : stored.extent.dedup_refs) {
    if ((vdiskmap::block_range(ref.index, ref.count) & ~stored.use.unmapped).any())
      by_source[ref.source].push_back(ref);
  }
  for (const auto& [source_id, refs] : by_source) {
    const auto source = maps_.extents.fetch(source_id);
    const BlockSet kept = source ? source->still_needed() : BlockSet();
    BlockSet borrowed;
    BlockSet doomed;
    for (const vdiskmap::DedupRef& ref : refs) {
      borrowed |= vdiskmap::block_range(ref.index, ref.count);
      doomed |= (vdiskmap::block_range(ref.source_index, ref.count) & ~kept) >> ref.source_index
                                                                                    << ref.index;
    }
    if (!source) {
      VDISK_TRY(unless_damage(source.error()));
      found.add(borrowed, source.error().message);
      continue;
    }
    if (doomed.any()) {
      found.add(doomed, fmt::format("extent {} has lent blocks that gc takes for garbage",
                                    source_id.value));
    }
    // An extent that refers to itself needs no loan for that.
    const bool has_loan =
        source_id == id ||
        VDISK_TRY(maps_.store.read(vdiskmap::keys::of_loan(source_id, id))).has_value();
    if (!has_loan || !source->use.is_source) {
      found.add(borrowed, fmt::format("gc has no record that extent {} borrows from extent {}",
                                      id.value, source_id.value));
    }
    VDISK_TRY(examine_holder(source_id, source->extent, borrowed, caches, found));
  }
  return {};
}

// `holder`, which has that id, stores the bytes of `blocks`.
Status ExtentChecker::examine_holder(ExtentId id, const vdiskmap::Extent& holder,
                                     const BlockSet& blocks, Caches caches, Examined& found) {
  // What gc has moved out of the first half's way is read now. New writes wait for the next scrub.
  const ScrubProgress::Place& place = progress_.place;
  if (progress_.is_suspect(id) ||
      (holder.group > place.last_group && id.value < place.first_new_id))
    found.unread |= blocks;

  const Listing listing = VDISK_TRY(listing_of(holder.group, caches));
  if (!listing) {
    found.add(blocks, fmt::format("the record of extent group {} is missing or damaged",
                                  format_id(holder.group.value)));
    return {};
  }
  const auto after = std::ranges::upper_bound(*listing, id.value, {}, &vdiskmap::IdRange::first);
  if (after == listing->begin() || id.value - std::prev(after)->first >= std::prev(after)->count) {
    found.add(blocks, fmt::format("gc has no record that extent {} is in extent group {}", id.value,
                                  format_id(holder.group.value)));
  }
  return {};
}

Result<ExtentChecker::Listing> ExtentChecker::listing_of(GroupId group, Caches caches) {
  if (auto cached = listings_.get(group); cached && caches == Caches::kUse) return *cached;
  if (const auto record = maps_.groups.get(group); !record) {
    VDISK_TRY(unless_damage(record.error()));
    return Listing();
  }
  const auto listed = maps_.group_index.list(group);
  if (!listed) VDISK_TRY(unless_damage(listed.error()));
  // A checkpoint's extents have consecutive ids, so ranges take much less memory.
  auto ranges = std::make_shared<std::vector<vdiskmap::IdRange>>();
  for (size_t i = 0; listed && i < listed->size(); ++i) {
    const uint64_t id = (*listed)[i].value;
    if (ranges->empty() || ranges->back().first + ranges->back().count != id)
      ranges->push_back({id, 0});
    ++ranges->back().count;
  }
  listings_.put(group, ranges,
                ranges->capacity() * sizeof(vdiskmap::IdRange) + kScrubCacheBookkeeping);
  return Listing(ranges);
}

Status ExtentChecker::find_unreadable(ExtentId id, const BlockSet& blocks,
                                      std::vector<Flaw>& flaws) {
  const ReadGuard guard(guards_);
  BlockSet failed;
  vdiskmap::ExtentMap fresh(maps_.store, kMiB);
  vdiskmap::for_each_stretch(blocks, [&](uint32_t first, uint32_t count) {
    if (!read(fresh, guard, {{}, count, id, first})) failed |= vdiskmap::block_range(first, count);
  });
  // The places are looked up once more, since another node's gc may just have moved the blocks.
  vdiskmap::ExtentMap again(maps_.store, kMiB);
  for (uint32_t index = 0; failed.any() && index < vdiskmap::kMaxExtentBlocks; ++index) {
    Status good = failed[index] ? read(again, guard, {{}, 1, id, index}) : Status();
    if (good) continue;
    if (groups_.is_inconclusive(good.error())) return good;
    // Neighbours make one range in the report, which gives the cause of the first.
    if (flaws.empty() || index == 0 || !flaws.back().blocks[index - 1])
      flaws.push_back({{}, std::move(good.error().message)});
    flaws.back().blocks.set(index);
  }
  return {};
}

Status ExtentChecker::read(vdiskmap::ExtentMap& extents, const ReadGuard& guard,
                           const vdiskmap::Run& run) {
  return resolve_run(extents, guard, run, [&](const vdiskmap::Run& part, const ExtentPtr& holder) {
    buffer_.resize(part.count * kBlockSize);
    return read_stored(groups_, guard, *holder, vdiskmap::rank_in(holder->stored, part.index),
                       buffer_);
  });
}

}  // namespace vdisk::blockdev
