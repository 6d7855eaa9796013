#include "blockdev/space/evacuator.h"

#include "blockdev/io/extent_reader.h"
#include "blockdev/space/group_usage.h"

namespace vdisk::blockdev {
namespace {

using vdiskmap::Batch;
using vdiskmap::ExtentId;
using vdiskmap::ExtentMap;
using vdiskmap::StoredExtent;

constexpr std::string_view kNoSpaceToMove = "gc skipped garbage that lies among live data";

}  // namespace

StoredExtent without_group(StoredExtent stored) {
  stored.extent.group = {};
  stored.extent.start = 0;
  stored.extent.stored.reset();
  stored.extent.slices.clear();
  return stored;
}

bool seal_abandoned_group(const GcPass& pass, GroupId id) {
  const Status sealed = pass.groups.seal_abandoned(id);
  if (!sealed)
    pass.report.skip("gc skipped an abandoned extent group that it cannot seal", sealed.error());
  return sealed.has_value();
}

bool Evacuator::is_worth_emptying(uint64_t bytes, uint64_t gain) const {
  const auto gains = [&](uint64_t share) { return gain * share >= bytes; };
  if (!gains(kThoroughShare)) return false;
  const bool short_of_space = pass_.groups.free_space_for(SpacePriority::kData) <
                              4 * pass_.groups.local_space().group_bytes();
  if (pass_.effort == Effort::kThorough || short_of_space) return true;
  if (pass_.effort == Effort::kTidy) return gains(5);
  return gains(10) && bound_.garbage > bound_.after_pass() + garbage_moving_;
}

Result<bool> Evacuator::offer(const LiveGroup& group, bool is_wanted) {
  std::set<ExtentId> compressible;
  const uint64_t gain =
      garbage_in(group.bytes, group.needed_bytes) + VDISK_TRY(try_compression(group, compressible));
  if (!is_wanted && !is_worth_emptying(group.bytes, gain)) {
    VDISK_TRY(note_compression_tried(group));
    return false;
  }
  // Each commit frees the space that the next copies take.
  const auto fits = [&] {
    return group.needed_bytes + 2 * kBlockSize <= pass_.groups.free_space_for(SpacePriority::kCopy);
  };
  if (copier_.bytes() + group.needed_bytes > pass_.groups.local_space().group_bytes() || !fits())
    VDISK_TRY(commit());
  if (!fits()) {
    pass_.report.skip(
        kNoSpaceToMove,
        {Code::kNoSpace, "there is no room to copy that data; free some, or add a drive"});
    return false;
  }
  VDISK_TRY(move_out(group, compressible));
  return true;
}

Status Evacuator::unless_full(Status moved) {
  if (!moved.is(Code::kNoSpace)) return moved;
  pass_.report.skip(kNoSpaceToMove, moved.error());
  return {};
}

bool Evacuator::wants_compression(const LiveGroup::Member& member) {
  return pass_.effort != Effort::kKeepUp && !member.stored.extent.compression_tried &&
         settings_.of(member.stored.extent).compression;
}

// Adds the extents that are worth compressing to `worth`, and returns the bytes to be saved.
Result<uint64_t> Evacuator::try_compression(const LiveGroup& group, std::set<ExtentId>& worth) {
  uint64_t total = 0;
  for (const LiveGroup::Member& member : group.members) {
    if (!wants_compression(member)) continue;
    VDISK_TRY(pass_.pace(bytes_of_blocks(member.stored.extent, member.needed), true));
    const uint64_t saving = copier_.estimate_saving(member.stored.extent, member.needed);
    if (saving > 0) worth.insert(member.id);
    total += saving;
  }
  return total;
}

Status Evacuator::note_compression_tried(const LiveGroup& group) {
  Batch batch(pass_.maps.store, Batch::Conflicts::kSkip);
  for (const LiveGroup::Member& member : group.members) {
    if (!wants_compression(member)) continue;
    StoredExtent tried = member.stored;
    tried.extent.compression_tried = true;
    VDISK_TRY(batch.add(ExtentMap::replacement(member.id, tried)));
  }
  return batch.flush();
}

Status Evacuator::move_out(const LiveGroup& group, const std::set<ExtentId>& compressible) {
  const auto reader = pass_.groups.reader(pass_.lease, group.id);
  copier_.set_caching(reader && (*reader)->seems_cached() ? extentstore::Caching::kKeep
                                                          : extentstore::Caching::kAvoid);
  for (const LiveGroup::Member& member : group.members) {
    const vdiskmap::Extent& extent = member.stored.extent;
    VDISK_TRY(pass_.pace(bytes_of_blocks(extent, member.needed), true));
    const auto data = read_stored(pass_.groups, pass_.lease, extent, member.needed);
    if (!data) {
      pass_.report.skip("gc skipped data that it cannot read",
                        {data.error().code, data.error().message + "; see 'vdisk scrub'"});
      continue;
    }
    StoredExtent moving = member.stored;
    moving.extent.stored = member.needed;
    moving.extent.compression_tried |= wants_compression(member);
    const bool compress = !extent.slices.empty() || compressible.contains(member.id);
    VDISK_TRY(copier_.add(member.id, std::move(moving), *data, compress));
    old_groups_[member.id] = group.id;
  }
  garbage_moving_ += garbage_in(group.bytes, group.needed_bytes);
  return {};
}

Status Evacuator::commit() {
  pass_.report.moved += copier_.bytes();
  committed_ += copier_.bytes();
  const auto copied = VDISK_TRY(copier_.finish());
  std::vector<Move> moves;
  if (!copied.empty()) moves = VDISK_TRY(store_moves(copied));
  old_groups_.clear();
  garbage_moving_ = 0;
  return on_commit_(moves);
}

// If another node has taken the GcLease meanwhile, its pass saw the new groups as empty, and may
// have removed them. So the lease is checked first, under an intent and a guard that make any later
// pass wait for this commit.
Result<std::vector<Evacuator::Move>> Evacuator::store_moves(
    const std::vector<ExtentCopier::Moved>& moved) {
  const SharingIntent intent = VDISK_TRY(pass_.gc.declare_intent());
  const ReadGuard guard(pass_.gc.guards());
  VDISK_TRY(pass_.lease.check());
  if (VDISK_TRY(pass_.maps.format.writes_version2())) {
    std::map<GroupId, std::vector<ExtentId>> by_group;
    for (const auto& [id, changed] : moved) by_group[changed.extent.group].push_back(id);
    Batch entries(pass_.maps.store);
    for (auto& [group, ids] : by_group)
      VDISK_TRY(pass_.maps.group_index.add(group, std::move(ids), entries));
    VDISK_TRY(entries.flush());
  }
  std::vector<Move> moves;
  Batch batch(pass_.maps.store, Batch::Conflicts::kSkip);
  for (const auto& [id, changed] : moved) {
    const Move move{old_groups_.at(id), changed.extent.group};
    VDISK_TRY(batch.add(ExtentMap::replacement(id, changed),
                        [&moves, move](metastore::Version) { moves.push_back(move); }));
  }
  VDISK_TRY(batch.flush());
  return moves;
}

Status Evacuator::remove(const std::map<GroupId, EmptyGroup>& empty,
                         const std::function<void(GroupId)>& on_removed) {
  if (empty.empty()) return {};
  // This is what stops gc from removing a group that this node is reading. No extent's record names
  // these groups any more, but the extent cache may. The first wait outlasts the reads that may yet
  // put an old place in the cache, and the second outlasts those that took one from it. For reads
  // on other nodes, see cluster_gc_coordinator.h.
  pass_.gc.guards().wait_for_guards();
  pass_.maps.extents.forget([&](GroupId id) { return empty.contains(id); });
  pass_.gc.guards().wait_for_guards();
  for (const auto& [id, group] : empty) {
    const GroupStore::Removal removal =
        VDISK_TRY(pass_.groups.remove(pass_.lease, id, group.record));
    // One drive that refuses must not keep the garbage on the others.
    if (removal.refusal) {
      pass_.report.skip("gc skipped extent groups that it cannot remove", *removal.refusal);
      continue;
    }
    pass_.report.freed += group.bytes;
    on_removed(id);
    pass_.budget.count_free(group.garbage);
  }
  return {};
}

}  // namespace vdisk::blockdev
