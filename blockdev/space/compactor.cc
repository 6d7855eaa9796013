#include "blockdev/space/compactor.h"

#include <algorithm>

#include "blockdev/space/extent_updater.h"

namespace vdisk::blockdev {

using vdiskmap::GroupUsage;
using Shrinking = GroupAccounts::Shrinking;

void Compactor::renew() {
  bound_.live = accounts_.totals().live;
  bound_.garbage = accounts_.totals().garbage;
  bound_.renew(pass_.budget, pass_.groups);
}

// Returns none for a group that has to be left alone.
Result<std::optional<Compactor::Counted>> Compactor::examine(GroupId id, Shrinking shrinking) {
  auto counted = VDISK_TRY(accounts_.count(id, shrinking, pass_.report));
  if (!counted) return counted;
  VDISK_TRY(accounts_.store({{id, counted->usage}}));
  if (!counted->usage.has_lost_extents) return counted;
  pass_.report.skip(
      "gc skipped an extent group whose extents are missing",
      {Code::kCorrupt, fmt::format("group {}; see 'vdisk scrub'", format_id(id.value))});
  return std::nullopt;
}

// Takes the extents that need none of their stored blocks out of their groups.
Status Compactor::clear_unneeded(const vdiskmap::ExtentsById& extents) {
  std::vector<vdiskmap::ExtentId> unmapped;
  vdiskmap::Batch batch(pass_.maps.store, vdiskmap::Batch::Conflicts::kSkip);
  for (const auto& [id, stored] : extents) {
    if (stored.still_needed().any()) continue;
    const uint64_t mapped = stored.still_mapped().count();
    if (mapped == 0) {
      unmapped.push_back(id);
      continue;
    }
    VDISK_TRY(batch.add(
        vdiskmap::ExtentMap::replacement(id, without_group(stored)),
        [this, mapped](metastore::Version) { accounts_.totals().groupless_blocks += mapped; }));
  }
  VDISK_TRY(batch.flush());
  UsageChanges changes;
  Status removed = ExtentUpdater(pass_.maps, changes).remove_unused(unmapped);
  accounts_.apply(changes);
  return removed;
}

Status Compactor::remove_if_empty(const std::vector<GroupId>& ids) {
  std::map<GroupId, Evacuator::EmptyGroup> empty;
  std::map<GroupId, GroupUsage> usages;
  for (const GroupId id : ids) {
    const auto counted = VDISK_TRY(accounts_.count(id, Shrinking::kExpected, pass_.report));
    if (!counted) continue;
    usages[id] = counted->usage;
    if (counted->extents.empty() && !counted->usage.has_lost_extents)
      empty[id] = {counted->record, counted->usage.bytes, garbage_in(counted->usage)};
  }
  VDISK_TRY(accounts_.store(usages));
  for (const auto& [id, group] : empty) {
    VDISK_TRY(pass_.maps.group_index.remove(id));
    tried_.insert(id);
  }
  Status removed = evacuator_.remove(empty, [&](GroupId id) {
    accounts_.note_removed(id, usages.at(id));
    renew();
  });
  if (!removed) accounts_.invalidate();
  return removed;
}

Status Compactor::remove_empty_groups() {
  constexpr size_t kAtOnce = 8;
  std::vector<GroupId> candidates;
  for (const auto& [id, usage] : accounts_.listed()) {
    if (usage.needed_blocks == 0 && tried_.insert(id).second) candidates.push_back(id);
  }
  for (size_t first = 0; first < candidates.size(); first += kAtOnce) {
    std::vector<GroupId> ids;
    vdiskmap::ExtentsById extents;
    for (size_t i = first; i < std::min(candidates.size(), first + kAtOnce); ++i) {
      auto counted = VDISK_TRY(examine(candidates[i], Shrinking::kUnexpected));
      if (!counted || counted->usage.needed_blocks > 0) continue;
      ids.push_back(candidates[i]);
      extents.merge(counted->extents);
    }
    std::vector<vdiskmap::RecountNote> notes;
    if (!extents.empty()) notes.push_back(VDISK_TRY(pass_.maps.recounts.add(ids)));
    VDISK_TRY(clear_unneeded(extents));
    VDISK_TRY(remove_if_empty(ids));
    VDISK_TRY(pass_.maps.recounts.remove(notes));
    VDISK_TRY(pass_.pace(0, true));
  }
  return {};
}

Status Compactor::finish_moves(const std::vector<Evacuator::Move>& moves) {
  std::set<GroupId> filled;
  for (const Evacuator::Move& move : moves) filled.insert(move.to);
  for (const GroupId id : filled) VDISK_TRY(examine(id, Shrinking::kExpected));

  std::vector<GroupId> emptied;
  std::vector<vdiskmap::RecountNote> notes;
  for (const auto& [id, note] : std::exchange(moving_, {})) {
    emptied.push_back(id);
    notes.push_back(note);
    VDISK_TRY(clear_unneeded(VDISK_TRY(read_group_content(pass_.maps, id)).extents));
  }
  VDISK_TRY(remove_if_empty(emptied));
  return pass_.maps.recounts.remove(notes);
}

Status Compactor::try_emptying(GroupId id, bool is_wanted) {
  auto counted = VDISK_TRY(examine(id, Shrinking::kUnexpected));
  if (!counted || counted->usage.needed_blocks == 0 || counted->usage.bytes == 0) return {};
  LiveGroup group{id, counted->usage.bytes, counted->usage.needed_bytes};
  for (const auto& [extent, stored] : counted->extents) {
    if (stored.still_needed().any())
      group.members.push_back({extent, stored, stored.still_needed()});
  }
  if (VDISK_TRY(evacuator_.offer(group, is_wanted))) {
    moving_[id] = VDISK_TRY(pass_.maps.recounts.add({id}));
    return {};
  }
  if (pass_.effort == Effort::kKeepUp) return {};
  return accounts_.stamp(id, Setting::kCompression, settings_, pass_.report);
}

Result<bool> Compactor::offer_all(const std::vector<GroupId>& ids, bool half_dead_too,
                                  uint64_t most_bytes) {
  const bool is_tidying = pass_.effort != Effort::kKeepUp;
  const auto is_small = [&](const auto& entry) { return accounts_.is_small(entry.second); };
  const bool is_merging = is_tidying && std::ranges::count_if(accounts_.listed(), is_small) >=
                                            Evacuator::kManySmallGroups;

  for (const GroupId id : ids) {
    const auto found = accounts_.listed().find(id);
    if (found == accounts_.listed().end()) continue;
    const GroupUsage usage = found->second;
    const bool is_wanted = (is_merging && accounts_.is_small(usage)) ||
                           (half_dead_too && 2 * garbage_in(usage) >= usage.bytes);
    if (!is_wanted && !evacuator_.is_worth_emptying(usage.bytes, garbage_in(usage))) {
      if (!is_tidying) break;  // The groups that follow have even less garbage.
      if (!VDISK_TRY(settings_.has_work(Setting::kCompression, usage.compression_stamp))) continue;
    }
    if (evacuator_.copied() >= most_bytes) return true;
    if (!pass_.is_first_visit(Setting::kCompression, id)) continue;
    VDISK_TRY(try_emptying(id, is_wanted));
    // A pass that gives way here keeps what it has copied, so that it always advances.
    if (const Status paced = pass_.pace(0, true); !paced) {
      VDISK_TRY(evacuator_.commit());
      return Failure(paced.error());
    }
  }
  return false;
}

Result<bool> Compactor::empty_sparse_groups(bool half_dead_too, uint64_t most_bytes) {
  std::vector<std::pair<double, GroupId>> by_density;
  for (const auto& [id, usage] : accounts_.listed()) {
    if (usage.needed_blocks == 0 || usage.bytes == 0) continue;
    by_density.emplace_back(
        static_cast<double>(usage.needed_bytes) / static_cast<double>(usage.bytes), id);
  }
  std::ranges::sort(by_density);
  std::vector<GroupId> ids;
  for (const auto& [density, id] : by_density) ids.push_back(id);
  const auto has_more = offer_all(ids, half_dead_too, most_bytes);
  const Status moved = has_more ? evacuator_.commit() : Failure(has_more.error());
  VDISK_TRY(evacuator_.unless_full(moved));
  // The extents that went with those groups may have been the last to borrow from others.
  VDISK_TRY(remove_empty_groups());
  return moved && *has_more;
}

}  // namespace vdisk::blockdev
