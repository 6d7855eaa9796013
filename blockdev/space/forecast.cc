#include "blockdev/space/forecast.h"

#include <set>

#include "blockdev/space/loan_check.h"

namespace vdisk::blockdev {
namespace {

using vdiskmap::DiskId;
using vdiskmap::ExtentId;

// Adds what would be freed if the blocks in `dead` were unmapped.
Status add_drops(vdiskmap::Maps& maps, const BlocksByExtent& dead, UsageDrops& drops) {
  constexpr size_t kAtOnce = 4096;
  std::set<ExtentId> touched;
  const auto visit_touched =
      [&](const std::function<Status(vdiskmap::ExtentsById)>& visit) -> Status {
    const std::vector ids(touched.begin(), touched.end());
    touched.clear();
    for (size_t first = 0; first < ids.size(); first += kAtOnce) {
      const auto some = std::span(ids).subspan(first, std::min(kAtOnce, ids.size() - first));
      VDISK_TRY(visit(VDISK_TRY(maps.extents.fetch_all(some))));
    }
    return {};
  };
  const auto after_unmapping = [&](ExtentId id, vdiskmap::StoredExtent stored) {
    if (const auto blocks = dead.find(id); blocks != dead.end())
      mark_unmapped(stored, blocks->second);
    return stored;
  };
  for (const auto& [id, blocks] : dead) touched.insert(id);
  VDISK_TRY(visit_touched([&](const vdiskmap::ExtentsById& extents) {
    for (const auto& [id, stored] : extents) {
      drops[stored.extent.group].add(stored, after_unmapping(id, stored));
      for (const ExtentId source : sources_of(stored.extent, dead.at(id))) touched.insert(source);
      if (stored.use.is_source) touched.insert(id);
    }
    return Status();
  }));
  return visit_touched([&](vdiskmap::ExtentsById sources) -> Status {
    for (auto& [id, stored] : sources) stored = after_unmapping(id, std::move(stored));
    const LoanFindings findings = VDISK_TRY(check_loans(maps, sources, dead));
    for (const auto& [id, lent] : findings.lent) {
      vdiskmap::StoredExtent settled = sources.at(id);
      settled.use.lent = lent;
      drops[settled.extent.group].add(sources.at(id), settled);
    }
    return {};
  });
}

}  // namespace

Result<UsageDrops> Forecast::walk(RootSet& roots, const Going& going, uint64_t most_leaves) {
  constexpr size_t kBytesPerExtent = 96;
  constexpr size_t kLeastExtents = 4096;
  const size_t most_extents = std::max(memory_bytes_ / kBytesPerExtent, kLeastExtents);
  UsageDrops drops;
  DeadParts dead;
  uint64_t leaves = 0;
  const auto go_on = [&]() -> Result<bool> {
    VDISK_TRY(pace_(0, false));
    dead.nodes = {};
    if (dead.blocks.size() > most_extents)
      VDISK_TRY(add_drops(maps_, std::exchange(dead.blocks, {}), drops));
    return ++leaves < most_leaves;
  };
  for (const auto& [disk, states] : going) {
    const auto is_whole = find_dead(maps_, roots, disk, states, dead, go_on);
    if (is_whole.is(Code::kCorrupt))
      return fail(Code::kCorrupt, "{}; see 'vdisk scrub'", is_whole.error().message);
    if (!VDISK_TRY(is_whole)) break;
  }
  VDISK_TRY(add_drops(maps_, dead.blocks, drops));
  return drops;
}

Result<UsageDrops> Forecast::of_dropped_roots() {
  constexpr uint64_t kMostLeaves = 4096;
  if (VDISK_TRY(maps_.dropped.is_empty())) return UsageDrops();
  RootSet roots(maps_, guards_, [](DiskId, const DiskState& state) {
    return state.kind == DiskState::Kind::kDropped;
  });
  VDISK_TRY(roots.read());
  Going going;
  for (const auto& [disk, records] : roots.dropped()) {
    for (const vdiskmap::DroppedRoot& record : records) going[disk].push_back(state_of(record));
  }
  return walk(roots, going, kMostLeaves);
}

Result<UsageDrops> Forecast::of_deleting(const ImageId& id) {
  Going going;
  std::list<RootPin> pins;
  RootSet roots(maps_, guards_, [&](DiskId disk, const DiskState& state) {
    if (state.kind == DiskState::Kind::kDropped) return true;
    if (disk != id.disk || (!id.snapshot.empty() && state.snapshot != id.snapshot)) return false;
    // The set is being read within a guard, which began before this one.
    pins.emplace_back(ReadGuard(guards_), PinnedContent{state.root, {}});
    going[disk].push_back(state);
    return true;
  });
  VDISK_TRY(roots.read());
  VDISK_TRY(roots.states_of(id.disk));
  return walk(roots, going, UINT64_MAX);
}

}  // namespace vdisk::blockdev
