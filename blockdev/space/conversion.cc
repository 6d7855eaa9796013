#include "blockdev/space/conversion.h"

#include <algorithm>

#include "blockdev/space/audit.h"
#include "blockdev/space/mark_phase.h"
#include "vdiskmap/keys.h"
#include "vdiskmap/progress.h"

namespace vdisk::blockdev {
namespace {

using vdiskmap::Ancestry;
using vdiskmap::DiskId;
using vdiskmap::DiskRecord;
using vdiskmap::ExtentId;

// Release 0.1.0 let a receive end in another disk than it began with, if that disk got the name
// meanwhile and had the same base snapshot. So a disk whose content has ever been replaced may
// share data with any other, and so may its clones.
bool may_have_unknown_sources(DiskId id, const std::map<DiskId, DiskRecord>& disks) {
  const auto found = disks.find(id);
  return found == disks.end() || found->second.attachment_resets > 0;
}

// Follows the disk's sources for as long as their records exist. A nameless disk may be a receive's
// draft, whose source format 1 did not record.
std::optional<Ancestry> work_out_ancestry(const DiskRecord& disk,
                                          const std::map<DiskId, DiskRecord>& disks,
                                          bool is_from_version1) {
  if (disk.name.empty() && !disk.ancestry) return std::nullopt;
  Ancestry found{.sources = {}, .is_receiving = disk.ancestry && disk.ancestry->is_receiving};
  for (const DiskRecord* at = &disk;;) {
    const Ancestry own = at->ancestry ? *at->ancestry : at->recorded_ancestry();
    found.sources.insert(found.sources.begin(), own.sources.begin(), own.sources.end());
    found.is_complete = own.is_complete;
    if (own.is_complete || own.sources.empty()) break;
    const auto source = disks.find(own.sources.front().disk);
    if (source == disks.end() || found.sources.size() > disks.size()) break;
    at = &source->second;
  }
  const auto is_doubtful = [&](DiskId id) {
    return is_from_version1 && may_have_unknown_sources(id, disks);
  };
  if (is_doubtful(disk.id) ||
      std::ranges::any_of(found.sources, is_doubtful, &vdiskmap::Author::disk))
    found.is_complete = false;
  return found;
}

// Raises the version of every disk's and snapshot's key. A change that has read such a key, and
// then the old format, starts over, so from here on no root leaves the catalog without a
// DroppedRoot.
Status convert_catalog(const GcPass& pass) {
  std::map<DiskId, DiskRecord> disks;
  VDISK_TRY(pass.maps.disks.for_each([&](const DiskRecord& disk) {
    disks[disk.id] = disk;
    return Status();
  }));
  // A store that is converted again, after it has lost metadata, has had a round of gc before.
  const bool is_from_version1 =
      VDISK_TRY(vdiskmap::read_space_totals(pass.maps.store)).version == metastore::Version();
  for (const auto& [id, disk] : disks) {
    VDISK_TRY(pass.maps.disks.convert(id, work_out_ancestry(disk, disks, is_from_version1)));
    VDISK_TRY(pass.pace(0, false));
  }
  constexpr size_t kAtOnce = 512;
  for (std::string after;;) {
    const auto page = VDISK_TRY(pass.maps.store.scan(vdiskmap::keys::kSnapshots, after, kAtOnce));
    // A key that has changed meanwhile has had its version raised by that.
    vdiskmap::Batch batch(pass.maps.store, vdiskmap::Batch::Conflicts::kSkip);
    for (const metastore::Entry& entry : page)
      VDISK_TRY(batch.add(metastore::Mutation::cas(entry.key, entry.version, entry.value)));
    VDISK_TRY(batch.flush());
    if (page.size() < kAtOnce) return {};
    after = page.back().key;
  }
}

// Waits for the checkpoints, moves and dedup references that began in format 1. A root that is
// pinned may have left the catalog in format 1, so it gets its DroppedRoot here.
Status adopt_pinned_roots(const GcPass& pass) {
  const auto barrier = VDISK_TRY(pass.gc.begin_barrier(GcBarrier::Purpose::kCollect));
  VDISK_TRY(barrier->wait_for_guards());
  std::set<vdiskmap::MapNodeId> known;
  for (const CatalogRoot& one : VDISK_TRY(read_roots(pass.maps))) known.insert(one.root.node);
  const GcBarrier::Pins pins = VDISK_TRY(barrier->take_pinned());
  VDISK_TRY(barrier->confirm());
  VDISK_TRY(pass.maps.store.health());
  vdiskmap::Batch batch(pass.maps.store);
  for (const PinnedContent& pin : pins.all) {
    if (known.insert(pin.root.node).second)
      VDISK_TRY(pass.maps.dropped.add({{}, "", pin.root, {}, {}}, batch));
  }
  return batch.flush();
}

// Calls `change` on each of the extents that exists, and stores those for which it returns true.
Status edit_extents(vdiskmap::Maps& maps, std::set<ExtentId> ids,
                    const std::function<bool(vdiskmap::StoredExtent&)>& change) {
  while (!ids.empty()) {
    auto extents = VDISK_TRY(maps.extents.fetch_all(std::vector(ids.begin(), ids.end())));
    ids.clear();
    vdiskmap::Batch batch(maps.store, vdiskmap::Batch::Conflicts::kSkip);
    for (auto& [id, stored] : extents) {
      if (!change(stored)) continue;
      ids.insert(id);
      VDISK_TRY(batch.add(vdiskmap::ExtentMap::replacement(id, stored),
                          [&ids, stored_id = id](metastore::Version) { ids.erase(stored_id); }));
    }
    VDISK_TRY(batch.flush());
  }
  return {};
}

Status convert_extents(vdiskmap::Maps& maps, const vdiskmap::ExtentsById& extents) {
  std::map<GroupId, std::vector<ExtentId>> by_group;
  std::vector<vdiskmap::Loan> loans;
  std::set<ExtentId> sources;
  std::set<ExtentId> judged;
  for (const auto& [id, stored] : extents) {
    if (stored.extent.group) by_group[stored.extent.group].push_back(id);
    if (stored.use.unmapped.any()) judged.insert(id);
    std::set<ExtentId> own_sources;
    for (const vdiskmap::DedupRef& ref : stored.extent.dedup_refs) own_sources.insert(ref.source);
    for (const ExtentId source : own_sources) {
      if (source != id) loans.push_back({source, id});
    }
    sources.merge(own_sources);
  }
  vdiskmap::Batch entries(maps.store);
  for (auto& [group, ids] : by_group)
    VDISK_TRY(maps.group_index.add(group, std::move(ids), entries));
  VDISK_TRY(entries.flush());
  VDISK_TRY(maps.loans.add(loans));
  VDISK_TRY(edit_extents(maps, std::move(sources), [](vdiskmap::StoredExtent& stored) {
    return !std::exchange(stored.use.is_source, true);
  }));
  // A store is converted again after it has lost metadata. An older root may then be back, so the
  // audit has to judge every block anew.
  return edit_extents(maps, std::move(judged), [](vdiskmap::StoredExtent& stored) {
    stored.use = {{}, {}, stored.use.is_source};
    return true;
  });
}

struct ConversionProgress {
  ExtentId last;  // The extents up to this one are converted.
  ExtentId end;   // Those from this one on were made in format 2.
};

}  // namespace
}  // namespace vdisk::blockdev

namespace vdisk::inline base {
VDISK_FIELDS(blockdev::ConversionProgress, it.last, it.end);
}  // namespace vdisk::inline base

namespace vdisk::blockdev {

Status convert_to_version2(const GcPass& pass) {
  constexpr size_t kAtOnce = 4096;
  vdiskmap::Maps& maps = pass.maps;
  vdiskmap::ProgressKey key(maps.store, "convert");
  const auto saved = VDISK_TRY(key.load<ConversionProgress>());
  ConversionProgress progress = saved.value_or(ConversionProgress());
  if (!saved) {
    VDISK_TRY(convert_catalog(pass));
    VDISK_TRY(adopt_pinned_roots(pass));
    progress.end = {VDISK_TRY(maps.ids.first_unreserved())};
    VDISK_TRY(key.save(progress));
  }
  while (progress.last < progress.end) {
    const auto extents = VDISK_TRY(maps.extents.list(progress.last, kAtOnce));
    VDISK_TRY(convert_extents(maps, extents));
    progress.last = extents.size() < kAtOnce ? progress.end : extents.rbegin()->first;
    VDISK_TRY(key.save(progress));
    uint64_t blocks = 0;
    for (const auto& [id, stored] : extents) blocks += stored.extent.stored.count();
    VDISK_TRY(pass.pace(blocks * kBlockSize, true));
  }
  VDISK_TRY(request_audit(maps.store, AuditState::kForUpgrade));
  VDISK_TRY(maps.format.advance(vdiskmap::Format::kVersion2));
  return key.clear();
}

}  // namespace vdisk::blockdev
