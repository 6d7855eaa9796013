#include "blockdev/space/dedup.h"

#include <algorithm>

#include "blockdev/io/extent_reader.h"
#include "blockdev/space/cache_guard.h"
#include "blockdev/space/settings_cache.h"
#include "blockdev/space/survey.h"

namespace vdisk::blockdev {
namespace {

using vdiskmap::Batch;
using vdiskmap::BlockSet;
using vdiskmap::ExtentId;
using vdiskmap::ExtentMap;
using vdiskmap::FingerprintIndex;
using vdiskmap::kMaxExtentBlocks;
using vdiskmap::Loan;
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

// Where the blocks of the extents seen lately are. When it is full, the older half is dropped.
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
  static constexpr size_t kEntryCost = 40;  // At a table's emptiest.

  const size_t half_;
  Places newer_;
  Places older_;
};

void add_loan(std::vector<Loan>& loans, uint32_t index, Place from) {
  if (!loans.empty()) {
    Loan& last = loans.back();
    if (last.lender == from.extent && last.index + last.count == index &&
        last.lender_index + last.count == from.index) {
      ++last.count;
      return;
    }
  }
  loans.push_back(
      {from.extent, static_cast<uint16_t>(from.index), static_cast<uint16_t>(index), 1});
}

class Deduplicator {
 public:
  Deduplicator(const Context& context, PassReport& report)
      : context_(context), maps_(context.maps), report_(report) {}

  // The survey only saves work: it keeps garbage from being examined, or borrowed.
  Status run(const Survey& survey, const Pace& pace) {
    survey_ = &survey;
    for (const auto& [id, surveyed] : survey.extents) {
      if (surveyed.extent.deduped || surveyed.needed().none() ||
          !settings_.of(surveyed.extent).dedup)
        continue;
      VDISK_TRY(pace(surveyed.needed().count() * kBlockSize, true));
      VDISK_TRY(examine(id));
    }
    return {};
  }

 private:
  BlockSet in_use(ExtentId id, const vdiskmap::Extent& extent) const {
    const auto surveyed = survey_->extents.find(id);
    return surveyed == survey_->extents.end()
               ? extent.own()
               : extent.own() & (surveyed->second.mapped | surveyed->second.lent);
  }

  // None if they cannot be read. The blocks point into `data`.
  std::vector<Block> read_blocks(ExtentId id, const vdiskmap::Extent& extent,
                                 std::string& data) const {
    const BlockSet wanted = in_use(id, extent);
    auto stored = read_stored(context_.groups, extent, wanted);
    if (!stored) report_.skip("dedup skipped data that it cannot read", stored.error());
    data = std::move(stored).value_or("");
    std::vector<Block> blocks;
    for (uint32_t index = 0; blocks.size() * kBlockSize < data.size(); ++index) {
      if (!wanted[index]) continue;
      const auto bytes = std::string_view(data).substr(blocks.size() * kBlockSize, kBlockSize);
      blocks.push_back({index, context_.options.fingerprint(bytes), bytes});
    }
    return blocks;
  }

  // Null unless it may lend.
  const StoredExtent* lender(ExtentId id) {
    const auto [found, is_new] = lenders_.try_emplace(id);
    if (is_new) {
      auto fetched = maps_.extents.fetch(id);
      if (fetched && fetched->extent.deduped && settings_.of(fetched->extent).dedup)
        found->second = std::move(*fetched);
    }
    return found->second ? &*found->second : nullptr;
  }

  bool can_lend(Place place, std::string_view bytes) {
    const StoredExtent* const from = lender(place.extent);
    if (from == nullptr || !in_use(place.extent, from->extent)[place.index]) return false;
    std::array<char, kBlockSize> block;
    return read_stored(context_.groups, from->extent,
                       vdiskmap::rank_in(from->extent.stored, place.index), block) &&
           std::string_view(block.data(), block.size()) == bytes;
  }

  // The lowest fingerprint is always a sample, so that even a short extent has one.
  Result<std::map<uint64_t, FingerprintIndex::Hint>> look_up_samples(
      const std::vector<Block>& blocks) {
    const uint64_t lowest = std::ranges::min(blocks, {}, &Block::fingerprint).fingerprint;
    std::map<uint64_t, FingerprintIndex::Hint> hints;
    std::string data;
    for (const auto& [index, fingerprint, bytes] : blocks) {
      if ((fingerprint % kOneSampleIn != 0 && fingerprint != lowest) || hints.contains(fingerprint))
        continue;
      const auto hint = hints[fingerprint] = VDISK_TRY(maps_.fingerprints.find(fingerprint));
      if (!hint.extent || lenders_.contains(hint.extent) || recent_.find(fingerprint)) continue;
      if (const StoredExtent* const from = lender(hint.extent)) {
        for (const Block& block : read_blocks(hint.extent, from->extent, data)) {
          recent_.add(block.fingerprint, {hint.extent, block.index});
        }
      }
    }
    return hints;
  }

  std::vector<Loan> find_loans(ExtentId id, const std::vector<Block>& blocks) {
    std::vector<Loan> loans;
    absl::flat_hash_map<uint64_t, const Block*> kept;
    for (const Block& block : blocks) {
      const auto known = recent_.find(block.fingerprint);
      if (known && can_lend(*known, block.bytes)) {
        add_loan(loans, block.index, *known);
      } else if (const auto [twin, is_new] = kept.try_emplace(block.fingerprint, &block);
                 !is_new && twin->second->bytes == block.bytes) {
        add_loan(loans, block.index, {id, twin->second->index});
      }
    }
    return loans;
  }

  // Returns whether all were still as they had been read.
  Result<bool> touch_lenders(ExtentId borrower, const std::vector<Loan>& loans) {
    std::set<ExtentId> untouched;
    for (const Loan& loan : loans) untouched.insert(loan.lender);
    untouched.erase(borrower);
    Batch batch(maps_.store, Batch::Conflicts::kSkip);
    for (const ExtentId id : std::set(untouched)) {
      VDISK_TRY(batch.add(ExtentMap::replacement(id, *lender(id)),
                          [&, id](metastore::Version) { untouched.erase(id); }));
    }
    VDISK_TRY(batch.flush());
    return untouched.empty();
  }

  // An extent that something else changes meanwhile is left for the next pass.
  Status examine(ExtentId id) {
    const Holds::Step step(context_.holds);
    lenders_.clear();
    auto found = maps_.extents.fetch(id);
    if (found.is(Code::kNotFound) || (found && found->extent.deduped)) return {};
    StoredExtent borrower = VDISK_TRY(std::move(found));
    page_cache_.enter(borrower.extent.group);
    std::string data;
    const std::vector<Block> blocks = read_blocks(id, borrower.extent, data);
    if (blocks.empty()) return {};

    const auto samples = VDISK_TRY(look_up_samples(blocks));
    borrower.extent.loans = find_loans(id, blocks);
    borrower.extent.deduped = true;
    const Others::Scope announced =
        borrower.extent.loans.empty() ? nullptr : VDISK_TRY(context_.others.announce());
    if (!VDISK_TRY(touch_lenders(id, borrower.extent.loans))) return {};

    const BlockSet borrowed = borrower.extent.borrowed();
    Batch batch(maps_.store, Batch::Conflicts::kSkip);
    VDISK_TRY(batch.add(ExtentMap::replacement(id, borrower), [&](metastore::Version) {
      report_.deduped += borrowed.count() * kBlockSize;
    }));
    std::set<uint64_t> indexed;
    for (const auto& [index, fingerprint, bytes] : blocks) {
      if (borrowed[index]) continue;
      recent_.add(fingerprint, {id, index});
      if (const auto sample = samples.find(fingerprint);
          sample != samples.end() && indexed.insert(fingerprint).second) {
        VDISK_TRY(batch.add(FingerprintIndex::replacement(fingerprint, sample->second, id)));
      }
    }
    return batch.flush();
  }

  const Context& context_;
  vdiskmap::Maps& maps_;
  PassReport& report_;
  const Survey* survey_ = nullptr;
  SettingsCache settings_{maps_.disks};
  CacheGuard page_cache_{context_.groups};
  RecentBlocks recent_{context_.options.survey_bytes / 2};
  std::map<ExtentId, std::optional<StoredExtent>> lenders_;  // As read in this Step.
};

}  // namespace

Status deduplicate(const Context& context, const Pace& pace, PassReport& report) {
  Deduplicator deduplicator(context, report);
  return survey_store(context, {}, pace,
                      [&](Survey& survey) { return deduplicator.run(survey, pace); });
}

}  // namespace vdisk::blockdev
