#include "blockdev/space/root_set.h"

#include <algorithm>

namespace vdisk::blockdev {

using vdiskmap::Ancestry;
using vdiskmap::DiskId;

DiskState state_of(const vdiskmap::DiskRecord& disk) {
  return {DiskState::Kind::kCurrent, disk.content.root, disk.branch(), disk.content.generation,
          kAnyGeneration};
}

DiskState state_of(const vdiskmap::SnapshotRecord& snapshot) {
  return {DiskState::Kind::kSnapshot, snapshot.root,    snapshot.branch,
          snapshot.generation,        snapshot.reach(), snapshot.name};
}

DiskState state_of(const vdiskmap::DroppedRoot& dropped) {
  return {DiskState::Kind::kDropped, dropped.root, dropped.branch, dropped.generation,
          kAnyGeneration};
}

void RootSet::add(const std::optional<ReadGuard>& guard, DiskId disk, DiskState state) {
  if (!state.root.node || (is_going_ && is_going_(disk, state))) return;
  if (guard) pins_.emplace_back(*guard, PinnedContent{state.root, {}});
  disks_[disk].states.push_back(std::move(state));
}

Status RootSet::read() {
  std::optional<ReadGuard> guard;
  if (guards_ != nullptr) guard.emplace(*guards_);
  VDISK_TRY(maps_.disks.for_each([&](const vdiskmap::DiskRecord& disk) {
    disks_[disk.id].ancestry = disk.ancestry;
    add(guard, disk.id, state_of(disk));
    return Status();
  }));
  return maps_.dropped.for_each([&](vdiskmap::StoredDroppedRoot dropped) {
    if (KnownDisk& known = disks_[dropped.disk]; !known.ancestry) known.ancestry = dropped.ancestry;
    dropped_[dropped.disk].push_back(std::move(dropped));
    return Status();
  });
}

Result<const std::vector<DiskState>*> RootSet::states_of(DiskId disk) {
  KnownDisk& known = disks_[disk];
  if (known.has_all_states) return &known.states;
  std::optional<ReadGuard> guard;
  if (guards_ != nullptr) guard.emplace(*guards_);
  VDISK_TRY(maps_.snapshots.for_each_of(
      disk, [&](const vdiskmap::SnapshotRecord& one) { add(guard, disk, state_of(one)); }));
  VDISK_TRY(maps_.dropped.for_each_of(disk, [&](const vdiskmap::StoredDroppedRoot& dropped) {
    if (!dropped.is_begun) add(guard, disk, state_of(dropped));
    return Status();
  }));
  known.has_all_states = true;
  return &known.states;
}

bool RootSet::passes_only_down(DiskId disk) const {
  const auto found = disks_.find(disk);
  if (found == disks_.end()) return false;
  const std::optional<Ancestry>& ancestry = found->second.ancestry;
  return ancestry && !ancestry->is_receiving;
}

std::vector<RootSet::Relative> RootSet::relatives_of(DiskId disk) const {
  const Ancestry unknown{.sources = {}, .is_complete = false};
  const auto ancestry_of = [&](const KnownDisk& known) -> const Ancestry& {
    return known.ancestry ? *known.ancestry : unknown;
  };
  const auto founder_of = [](DiskId id, const Ancestry& ancestry) {
    return ancestry.sources.empty() ? id : ancestry.sources.front().disk;
  };
  const auto found = disks_.find(disk);
  const Ancestry& own = found != disks_.end() ? ancestry_of(found->second) : unknown;

  std::vector<Relative> relatives;
  std::map<DiskId, size_t> distances;
  for (size_t i = 0; i < own.sources.size(); ++i)
    distances[own.sources[i].disk] = own.sources.size() - i;
  for (const auto& [id, known] : disks_) {
    const Ancestry& other = ancestry_of(known);
    const bool is_stranger =
        own.is_complete && other.is_complete && founder_of(disk, own) != founder_of(id, other);
    if (id == disk || is_stranger) continue;
    Relative& relative =
        relatives.emplace_back(Relative{id, {}, !own.is_complete || distances.contains(id)});
    const auto source = std::ranges::find(other.sources, disk, &vdiskmap::Author::disk);
    if (source != other.sources.end()) relative.reach = source->generation;
    if (!other.is_complete) relative.reach = kAnyGeneration;
  }
  std::ranges::sort(relatives, {}, [&](const Relative& relative) {
    const auto distance = distances.find(relative.disk);
    return std::pair(distance != distances.end() ? distance->second : SIZE_MAX, relative.disk);
  });
  return relatives;
}

Result<std::vector<vdiskmap::MapRoot>> read_all_roots(vdiskmap::Maps& maps) {
  std::vector<vdiskmap::MapRoot> roots;
  VDISK_TRY(maps.disks.for_each([&](const vdiskmap::DiskRecord& disk) {
    roots.push_back(disk.content.root);
    return Status();
  }));
  VDISK_TRY(maps.snapshots.for_each(
      [&](const vdiskmap::SnapshotRecord& snapshot) { roots.push_back(snapshot.root); }));
  VDISK_TRY(maps.dropped.for_each([&](const vdiskmap::StoredDroppedRoot& dropped) {
    if (!dropped.is_begun) roots.push_back(dropped.root);
    return Status();
  }));
  return roots;
}

}  // namespace vdisk::blockdev
