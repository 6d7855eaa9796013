#include "blockdev/space/dedup.h"

#include <algorithm>

#include "blockdev/io/extent_reader.h"
#include "blockdev/space/page_cache_guard.h"
#include "blockdev/space/settings_cache.h"

namespace vdisk::blockdev {
namespace {

using vdiskmap::Batch;
using vdiskmap::BlockSet;
using vdiskmap::DedupRef;
using vdiskmap::ExtentId;
using vdiskmap::ExtentMap;
using vdiskmap::FingerprintIndex;
using vdiskmap::kMaxExtentBlocks;
using vdiskmap::StoredExtent;

constexpr uint64_t kOneSampleIn = 32;

struct Place {
  ExtentId extent;
  uint32_t index = 0;
};

struct Block {
  uint32_t index = 0;
  uint64_t fingerprint = 0;
  std::string_view bytes;
};

// Finds a block of a recently seen extent by its fingerprint. When it is full, it drops the older
// half of its entries.
class RecentBlocks {
 public:
  explicit RecentBlocks(size_t bytes) : half_(bytes / 2 / kEntryCost) {}

  std::optional<Place> find(uint64_t fingerprint) const {
    for (const Places* places : {&newer_, &older_}) {
      if (const auto found = places->find(fingerprint); found != places->end()) {
        return Place{{found->second / kMaxExtentBlocks},
                     static_cast<uint32_t>(found->second % kMaxExtentBlocks)};
      }
    }
    return std::nullopt;
  }

  void add(uint64_t fingerprint, Place place) {
    if (newer_.size() >= half_) older_ = std::exchange(newer_, {});
    newer_[fingerprint] = place.extent.value * kMaxExtentBlocks + place.index;
  }

 private:
  using Places = absl::flat_hash_map<uint64_t, uint64_t>;
  static constexpr size_t kEntryCost = 40;  // In bytes, when a table is at its emptiest.

  const size_t half_;
  Places newer_;
  Places older_;
};

void add_ref(std::vector<DedupRef>& dedup_refs, uint32_t index, Place from) {
  if (!dedup_refs.empty()) {
    DedupRef& last = dedup_refs.back();
    if (last.source == from.extent && last.index + last.count == index &&
        last.source_index + last.count == from.index) {
      ++last.count;
      return;
    }
  }
  dedup_refs.push_back(
      {from.extent, static_cast<uint16_t>(from.index), static_cast<uint16_t>(index), 1});
}

class Deduplicator {
 public:
  Deduplicator(vdiskmap::Maps& maps, GroupStore& groups, GcCoordinator& gc, const Options& options,
               PassReport& report)
      : maps_(maps), groups_(groups), gc_(gc), options_(options), report_(report) {}

  // Safety does not depend on `marks`. They only keep garbage from being examined, or from becoming
  // a source.
  Status run(const MarkResult& marks, const Pace& pace) {
    marks_ = &marks;
    for (const auto& [id, marked] : marks.extents) {
      if (marked.extent.deduped || marked.needed().none() || !settings_.of(marked.extent).dedup)
        continue;
      VDISK_TRY(pace(marked.needed().count() * kBlockSize, true));
      VDISK_TRY(examine(id));
    }
    return {};
  }

  Status run(const GcPass& pass, GroupAccounts& accounts) {
    std::vector<GroupId> groups;
    for (const auto& [id, usage] : accounts.listed()) {
      if (VDISK_TRY(settings_.has_work(Setting::kDedup, usage.dedup_stamp))) groups.push_back(id);
    }
    for (const GroupId group : groups) {
      if (!pass.is_first_visit(Setting::kDedup, group)) continue;
      const GroupContent content = VDISK_TRY(read_group_content(maps_, group));
      for (const auto& [id, stored] : content.extents) {
        const uint64_t bytes = stored.still_needed().count() * kBlockSize;
        if (stored.extent.deduped || bytes == 0 || !settings_.of(stored.extent).dedup) continue;
        VDISK_TRY(pass.pace(bytes, true));
        VDISK_TRY(examine(id));
      }
      VDISK_TRY(accounts.stamp(group, Setting::kDedup, settings_, report_));
      VDISK_TRY(pass.pace(0, true));
    }
    return {};
  }

 private:
  BlockSet in_use(ExtentId id, const StoredExtent& stored) const {
    if (marks_ == nullptr) return stored.still_needed();
    const vdiskmap::Extent& extent = stored.extent;
    const auto marked = marks_->extents.find(id);
    return marked == marks_->extents.end()
               ? extent.own()
               : extent.own() & (marked->second.mapped | marked->second.referenced);
  }

  // Returns the extent's blocks that are in use, which point into `data`, or none if they cannot be
  // read.
  std::vector<Block> read_blocks(const ReadGuard& guard, ExtentId id, const StoredExtent& record,
                                 std::string& data) const {
    const BlockSet wanted = in_use(id, record);
    auto stored = read_stored(groups_, guard, record.extent, wanted);
    if (!stored) report_.skip("dedup skipped data that it cannot read", stored.error());
    data = std::move(stored).value_or("");
    std::vector<Block> blocks;
    for (uint32_t index = 0; blocks.size() * kBlockSize < data.size(); ++index) {
      if (!wanted[index]) continue;
      const auto bytes = std::string_view(data).substr(blocks.size() * kBlockSize, kBlockSize);
      blocks.push_back({index, options_.fingerprint(bytes), bytes});
    }
    return blocks;
  }

  // Returns null unless the extent may be a source. It must have been through dedup itself, so that
  // a read never follows more than one reference.
  const StoredExtent* source(ExtentId id) {
    const auto [found, is_new] = sources_.try_emplace(id);
    if (is_new) {
      auto fetched = maps_.extents.fetch(id);
      if (fetched && fetched->extent.deduped && settings_.of(fetched->extent).dedup)
        found->second = std::move(*fetched);
    }
    return found->second ? &*found->second : nullptr;
  }

  bool can_be_source(const ReadGuard& guard, Place place, std::string_view bytes) {
    const StoredExtent* const from = source(place.extent);
    if (from == nullptr || !in_use(place.extent, *from)[place.index]) return false;
    std::array<char, kBlockSize> block;
    return read_stored(groups_, guard, from->extent,
                       vdiskmap::rank_in(from->extent.stored, place.index), block) &&
           std::string_view(block.data(), block.size()) == bytes;
  }

  // The lowest fingerprint is always a sample, so that even a short extent has one.
  Result<std::map<uint64_t, FingerprintIndex::Hint>> look_up_samples(
      const ReadGuard& guard, const std::vector<Block>& blocks) {
    const uint64_t lowest = std::ranges::min(blocks, {}, &Block::fingerprint).fingerprint;
    std::map<uint64_t, FingerprintIndex::Hint> hints;
    std::string data;
    for (const auto& [index, fingerprint, bytes] : blocks) {
      if ((fingerprint % kOneSampleIn != 0 && fingerprint != lowest) || hints.contains(fingerprint))
        continue;
      const auto hint = hints[fingerprint] = VDISK_TRY(maps_.fingerprints.find(fingerprint));
      if (!hint.extent || sources_.contains(hint.extent) || recent_.find(fingerprint)) continue;
      if (const StoredExtent* const from = source(hint.extent)) {
        for (const Block& block : read_blocks(guard, hint.extent, *from, data)) {
          recent_.add(block.fingerprint, {hint.extent, block.index});
        }
      }
    }
    return hints;
  }

  std::vector<DedupRef> find_refs(const ReadGuard& guard, ExtentId id,
                                  const std::vector<Block>& blocks) {
    std::vector<DedupRef> dedup_refs;
    absl::flat_hash_map<uint64_t, const Block*> kept;
    for (const Block& block : blocks) {
      const auto known = recent_.find(block.fingerprint);
      if (known && can_be_source(guard, *known, block.bytes)) {
        add_ref(dedup_refs, block.index, *known);
      } else if (const auto [twin, is_new] = kept.try_emplace(block.fingerprint, &block);
                 !is_new && twin->second->bytes == block.bytes) {
        add_ref(dedup_refs, block.index, {id, twin->second->index});
      }
    }
    return dedup_refs;
  }

  // Raises the version of each source by CAS, which makes a concurrent gc leave it alone. Returns
  // whether all of them were still as they had been read.
  Result<bool> touch_sources(ExtentId duplicate_id, StoredExtent& duplicate) {
    std::set<ExtentId> untouched;
    for (const DedupRef& ref : duplicate.extent.dedup_refs) untouched.insert(ref.source);
    if (untouched.empty()) return true;
    // The format is read within the intent, so that an upgrade either waits for this or is seen.
    const bool has_loans = VDISK_TRY(maps_.format.writes_version2());
    if (untouched.erase(duplicate_id) > 0) duplicate.use.is_source = has_loans;
    std::vector<vdiskmap::Loan> loans;
    for (const ExtentId id : untouched) loans.push_back({id, duplicate_id});
    if (has_loans) {
      Status added = maps_.loans.add(loans);
      if (added.is(Code::kConflict)) return false;
      VDISK_TRY(std::move(added));
    }
    Batch batch(maps_.store, Batch::Conflicts::kSkip);
    for (const vdiskmap::Loan& loan : loans) {
      StoredExtent touched = *source(loan.source);
      touched.use.is_source = has_loans;
      VDISK_TRY(batch.add(ExtentMap::replacement(loan.source, touched),
                          [&](metastore::Version) { untouched.erase(loan.source); }));
    }
    VDISK_TRY(batch.flush());
    return untouched.empty();
  }

  // An extent that something else changes meanwhile is left for the next pass.
  Status examine(ExtentId id) {
    const ReadGuard guard(gc_.guards());
    sources_.clear();
    auto found = maps_.extents.fetch(id);
    if (found.is(Code::kNotFound) || (found && found->extent.deduped)) return {};
    StoredExtent duplicate = VDISK_TRY(std::move(found));
    page_cache_.enter(guard, duplicate.extent.group);
    std::string data;
    const std::vector<Block> blocks = read_blocks(guard, id, duplicate, data);
    if (blocks.empty()) return {};

    const auto samples = VDISK_TRY(look_up_samples(guard, blocks));
    duplicate.extent.dedup_refs = find_refs(guard, id, blocks);
    duplicate.extent.deduped = true;
    const SharingIntent intent =
        duplicate.extent.dedup_refs.empty() ? SharingIntent() : VDISK_TRY(gc_.declare_intent());
    if (!VDISK_TRY(touch_sources(id, duplicate))) return {};

    const BlockSet duplicated = duplicate.extent.duplicated();
    Batch batch(maps_.store, Batch::Conflicts::kSkip);
    VDISK_TRY(batch.add(ExtentMap::replacement(id, duplicate), [&](metastore::Version) {
      report_.deduped += duplicated.count() * kBlockSize;
    }));
    std::set<uint64_t> indexed;
    for (const auto& [index, fingerprint, bytes] : blocks) {
      if (duplicated[index]) continue;
      recent_.add(fingerprint, {id, index});
      if (const auto sample = samples.find(fingerprint);
          sample != samples.end() && indexed.insert(fingerprint).second) {
        VDISK_TRY(batch.add(FingerprintIndex::replacement(fingerprint, sample->second, id)));
      }
    }
    return batch.flush();
  }

  vdiskmap::Maps& maps_;
  GroupStore& groups_;
  GcCoordinator& gc_;
  const Options& options_;
  PassReport& report_;
  const MarkResult* marks_ = nullptr;  // Null in format 2.
  SettingsCache settings_{maps_.disks};
  PageCacheGuard page_cache_{groups_};
  RecentBlocks recent_{options_.pass_memory_bytes / 2};
  std::map<ExtentId, std::optional<StoredExtent>> sources_;  // As read in this ReadGuard.
};

}  // namespace

Status deduplicate_new_groups(const GcPass& pass, GroupAccounts& accounts, const Options& options) {
  return Deduplicator(pass.maps, pass.groups, pass.gc, options, pass.report).run(pass, accounts);
}

Status deduplicate(const MarkPhase& mark, vdiskmap::Maps& maps, GroupStore& groups,
                   GcCoordinator& gc, const Options& options, const Pace& pace,
                   PassReport& report) {
  Deduplicator deduplicator(maps, groups, gc, options, report);
  return mark.run({}, pace, [&](MarkResult& marks) { return deduplicator.run(marks, pace); });
}

}  // namespace vdisk::blockdev
