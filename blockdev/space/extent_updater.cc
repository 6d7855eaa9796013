#include "blockdev/space/extent_updater.h"

#include <ranges>

#include "blockdev/space/loan_check.h"

namespace vdisk::blockdev {
namespace {

using vdiskmap::Batch;
using vdiskmap::ExtentId;
using vdiskmap::ExtentMap;
using vdiskmap::ExtentsById;

bool is_unused(const vdiskmap::StoredExtent& stored) {
  return stored.still_mapped().none() && stored.use.lent.none();
}

template <typename Map>
auto keys_in(const Map& map) {
  const auto keys = std::views::keys(map);
  return std::vector(keys.begin(), keys.end());
}

}  // namespace

Result<std::vector<ExtentId>> ExtentUpdater::store(const ExtentsById& before,
                                                   const ExtentsById& changed) {
  if (changed.empty()) return std::vector<ExtentId>();
  const bool was_incomplete = std::exchange(changes_.is_incomplete, true);
  std::set<GroupId> groups;
  for (const auto& [id, stored] : changed) groups.insert(stored.extent.group);
  groups.erase(GroupId());
  const auto note = VDISK_TRY(maps_.recounts.add({groups.begin(), groups.end()}));

  ExtentsById unstored = changed;
  UsageDrops drops;
  Batch batch(maps_.store, Batch::Conflicts::kSkip);
  for (const auto& entry : changed) {
    VDISK_TRY(batch.add(ExtentMap::replacement(entry.first, entry.second), [&](metastore::Version) {
      drops[entry.second.extent.group].add(before.at(entry.first), entry.second);
      unstored.erase(entry.first);
    }));
  }
  VDISK_TRY(batch.flush());

  changes_.groupless_unmapped += drops[{}].mapped_blocks;
  drops.erase(GroupId());
  std::map<GroupId, UsageChanges::OfGroup> made;
  VDISK_TRY(maps_.groups.edit_usage(keys_in(drops), [&](GroupId id, vdiskmap::GroupRecord& record) {
    if (!record.usage) return;
    const vdiskmap::GroupUsage old = *record.usage;
    drops.at(id).apply_to(*record.usage);
    made[id] = {id, old, *record.usage};
  }));
  std::ranges::copy(std::views::values(made), std::back_inserter(changes_.groups));
  changes_.is_incomplete = was_incomplete;
  VDISK_TRY(maps_.recounts.remove({&note, 1}));
  return keys_in(unstored);
}

Status ExtentUpdater::unmap(const BlocksByExtent& dead) {
  ExtentIds sources;
  ExtentIds to_remove;
  for (std::vector<ExtentId> ids = keys_in(dead); !ids.empty();) {
    const ExtentsById before = VDISK_TRY(maps_.extents.fetch_all(ids));
    ExtentsById changed;
    for (const auto& [id, old] : before) {
      vdiskmap::StoredExtent stored = old;
      mark_unmapped(stored, dead.at(id));
      // These steps are taken even if nothing changes, since a crash may have come before them.
      for (const ExtentId source : sources_of(stored.extent, dead.at(id))) sources.insert(source);
      if (stored.use.lent.any()) sources.insert(id);
      if (!stored.extent.group && stored.still_mapped().none()) to_remove.insert(id);
      if (stored.use != old.use) changed.emplace_hint(changed.end(), id, std::move(stored));
    }
    ids = VDISK_TRY(store(before, changed));
  }
  return settle(std::move(sources), to_remove);
}

Status ExtentUpdater::remove_unused(const std::vector<ExtentId>& ids) {
  return settle({}, {ids.begin(), ids.end()});
}

Status ExtentUpdater::settle(ExtentIds sources, const ExtentIds& to_remove) {
  ExtentsById unused =
      VDISK_TRY(maps_.extents.fetch_all(std::vector(to_remove.begin(), to_remove.end())));
  std::erase_if(unused, [](const auto& entry) { return !is_unused(entry.second); });
  for (const auto& [id, stored] : unused) {
    for (const vdiskmap::DedupRef& ref : stored.extent.dedup_refs) sources.insert(ref.source);
  }
  VDISK_TRY(settle_sources({sources.begin(), sources.end()}));
  return remove(unused);
}

Status ExtentUpdater::settle_sources(std::vector<ExtentId> ids) {
  while (!ids.empty()) {
    ExtentsById before = VDISK_TRY(maps_.extents.fetch_all(ids));
    std::erase_if(before, [](const auto& entry) { return entry.second.use.lent.none(); });
    const LoanFindings findings = VDISK_TRY(check_loans(maps_, before));

    // A dedup that has written a loan but not yet its references now fails its own CAS.
    size_t raised = 0;
    Batch batch(maps_.store, Batch::Conflicts::kSkip);
    for (const auto& [id, duplicate] : findings.undecided) {
      VDISK_TRY(
          batch.add(ExtentMap::replacement(id, duplicate), [&](metastore::Version) { ++raised; }));
    }
    VDISK_TRY(batch.flush());
    if (raised < findings.undecided.size()) continue;

    VDISK_TRY(maps_.loans.remove(findings.ended));
    ExtentsById changed;
    for (const auto& [id, lent] : findings.lent) {
      if (lent != before.at(id).use.lent)
        changed.emplace_hint(changed.end(), id, before.at(id))->second.use.lent = lent;
    }
    ids = VDISK_TRY(store(before, changed));
  }
  return {};
}

Status ExtentUpdater::remove(const ExtentsById& unused) {
  std::vector<vdiskmap::Loan> loans;
  for (const auto& [id, stored] : unused) {
    ExtentIds sources;
    for (const vdiskmap::DedupRef& ref : stored.extent.dedup_refs) sources.insert(ref.source);
    for (const ExtentId source : sources) loans.push_back({source, id});
  }
  VDISK_TRY(maps_.loans.remove_ended(loans));
  Batch batch(maps_.store, Batch::Conflicts::kSkip);
  for (const auto& [id, stored] : unused) {
    VDISK_TRY(batch.add(ExtentMap::removal(id, stored.version)));
    changes_.deduped_removed += stored.extent.deduped ? 1 : 0;
  }
  return batch.flush();
}

}  // namespace vdisk::blockdev
