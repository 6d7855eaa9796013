#include "blockdev/space/group_accounts.h"

#include <algorithm>

namespace vdisk::blockdev {
namespace {

using vdiskmap::GroupUsage;

constexpr size_t kListedGroupCost = 128;
// An extent has about nine entries in the fingerprint index. Checking this many for each extent
// that goes keeps the entries that are of no use to about a quarter of the index.
constexpr uint64_t kFingerprintChecksPerExtent = 32;

// A stamp that stands for settings stays for as long as the extents that were left out do.
uint64_t stamp_after(uint64_t old, uint64_t counted) {
  return counted == GroupUsage::kPending ? std::max(old, counted) : counted;
}

}  // namespace

Status GroupAccounts::begin_round() {
  const vdiskmap::StoredTotals stored = VDISK_TRY(vdiskmap::read_space_totals(maps_.store));
  if (stored.version != totals_.version || stored.version == metastore::Version()) {
    is_valid_ = false;
    totals_ = stored;
  }
  VDISK_TRY(save());
  return is_valid_ && !has_overflowed_ ? Status() : read_group_map();
}

Status GroupAccounts::save() { return vdiskmap::write_space_totals(maps_.store, totals_); }

Status GroupAccounts::read_group_map() {
  is_valid_ = has_overflowed_ = false;
  small_bytes_ = groups_.local_space().group_bytes() / 16;
  totals_.live = totals_.garbage = 0;
  listed_.clear();
  uncounted_.clear();
  VDISK_TRY(maps_.groups.for_each([&](GroupId id, const vdiskmap::GroupRecord& record) {
    if (record.usage) {
      replace(id, {}, *record.usage);
    } else {
      uncounted_.insert(id);
    }
    return Status();
  }));
  is_valid_ = true;
  return {};
}

void GroupAccounts::replace(GroupId id, const std::optional<GroupUsage>& before,
                            const GroupUsage& after) {
  totals_.live += after.needed_bytes;
  totals_.garbage += garbage_in(after);
  note_removed(id, before.value_or(GroupUsage()));
  if (after.needed_blocks == 0 || garbage_in(after) * kThoroughShare >= after.bytes ||
      is_small(after) || after.dedup_stamp != GroupUsage::kDone ||
      after.compression_stamp != GroupUsage::kDone || after.has_lost_extents) {
    listed_[id] = after;
    drop_least_useful();
  }
}

void GroupAccounts::drop_least_useful() {
  constexpr size_t kLeastListed = 64;
  if (listed_.size() <= std::max(memory_bytes_ / kListedGroupCost, kLeastListed)) return;
  std::vector<std::tuple<uint64_t, bool, GroupId>> ranked;
  for (const auto& [id, usage] : listed_) {
    const bool is_pending = usage.dedup_stamp == GroupUsage::kPending ||
                            usage.compression_stamp == GroupUsage::kPending;
    const uint64_t share = usage.needed_blocks == 0 ? kThoroughShare
                                                    : garbage_in(usage) * kThoroughShare /
                                                          std::max<uint64_t>(usage.bytes, 1);
    ranked.emplace_back(share, is_pending, id);
  }
  std::ranges::sort(ranked);
  for (size_t i = 0; i < ranked.size() / 4; ++i) listed_.erase(std::get<GroupId>(ranked[i]));
  has_overflowed_ = true;
}

void GroupAccounts::note_removed(GroupId id, const GroupUsage& usage) {
  totals_.live -= std::min(totals_.live, usage.needed_bytes);
  totals_.garbage -= std::min(totals_.garbage, garbage_in(usage));
  listed_.erase(id);
  uncounted_.erase(id);
}

void GroupAccounts::apply(const UsageChanges& changes) {
  for (const auto& [id, before, after] : changes.groups) {
    // The changes of several nodes may come in any order. Each only lowers the figures.
    const auto known = listed_.find(id);
    const GroupUsage latest =
        known != listed_.end() && known->second.needed_blocks < after.needed_blocks ? known->second
                                                                                    : after;
    replace(id, before, after);
    if (latest != after) listed_[id] = latest;
  }
  totals_.groupless_blocks -= std::min(totals_.groupless_blocks, changes.groupless_unmapped);
  totals_.fingerprints_to_check += changes.deduped_removed * kFingerprintChecksPerExtent;
  if (changes.is_incomplete) invalidate();
}

Result<std::optional<GroupAccounts::Counted>> GroupAccounts::count(GroupId id, Shrinking shrinking,
                                                                   PassReport& report) {
  auto found = maps_.groups.get(id);
  if (found.is(Code::kNotFound)) {
    if (listed_.erase(id) > 0) invalidate();
    uncounted_.erase(id);
    return std::nullopt;
  }
  const vdiskmap::GroupRecord record = VDISK_TRY(std::move(found));
  const auto bytes = groups_.bytes(id, record);
  if (!bytes) {
    report.skip("gc skipped the extent groups that it cannot reach", bytes.error());
    return std::nullopt;
  }
  GroupContent content = VDISK_TRY(read_group_content(maps_, id));
  GroupUsage& usage = content.usage;
  usage.bytes = *bytes;
  if (const auto& old = record.usage) {
    usage.dedup_stamp = stamp_after(old->dedup_stamp, usage.dedup_stamp);
    usage.compression_stamp = stamp_after(old->compression_stamp, usage.compression_stamp);
    usage.has_lost_extents = old->has_lost_extents ||
                             (shrinking == Shrinking::kUnexpected && usage.extents < old->extents);
  } else {
    // gc's own groups list the extents that it meant to move there, which may since have gone.
    usage.has_lost_extents = record.author && content.missing > 0;
  }
  return Counted{record, usage, std::move(content.extents)};
}

Status GroupAccounts::store(const std::map<GroupId, GroupUsage>& usages) {
  std::vector<GroupId> ids;
  for (const auto& [id, usage] : usages) ids.push_back(id);
  std::map<GroupId, std::optional<GroupUsage>> before;
  Status stored = maps_.groups.edit_usage(ids, [&](GroupId id, vdiskmap::GroupRecord& record) {
    before[id] = std::exchange(record.usage, usages.at(id));
  });
  if (!stored) invalidate();
  VDISK_TRY(std::move(stored));
  for (const auto& [id, old] : before) replace(id, old, usages.at(id));
  return {};
}

Status GroupAccounts::stamp(GroupId id, Setting setting, SettingsCache& settings,
                            PassReport& report) {
  auto counted = VDISK_TRY(count(id, Shrinking::kUnexpected, report));
  if (!counted) return {};
  GroupUsage& usage = counted->usage;
  (setting == Setting::kDedup ? usage.dedup_stamp : usage.compression_stamp) =
      VDISK_TRY(settings.stamp_for(setting, counted->extents));
  return store({{id, usage}});
}

}  // namespace vdisk::blockdev
