#include "tests/support/space_oracle.h"

#include <algorithm>

#include "blockdev/space/mark_phase.h"
#include "tests/support/store_fixture.h"
#include "vdiskmap/keys.h"

namespace vdisk::test {
namespace {

using blockdev::MarkResult;
namespace keys = vdiskmap::keys;

// The mark phase fails by itself if a map names a node or an extent that is missing.
Status with_marks(vdiskmap::Maps& maps, const blockdev::Seams& seams,
                  const std::function<Status(MarkResult&)>& check) {
  return blockdev::MarkPhase(maps, seams.groups, seams.gc, SIZE_MAX).run({}, unpaced, check);
}

Failure disagreement(std::string_view what, uint64_t id) {
  return fail(Code::kCorrupt, "the oracle disagrees: {} ({})", what, id);
}

Status check_extent_is_kept(vdiskmap::Maps& maps, const MarkResult& marks, vdiskmap::ExtentId id,
                            const blockdev::MarkedExtent& marked) {
  if ((marked.mapped & ~marked.still_mapped()).any())
    return disagreement("a mapped block counts as unmapped", id.value);
  if ((marked.referenced & ~marked.still_needed()).any())
    return disagreement("a lent block counts as free", id.value);
  if (marked.needed().any()) {
    if (!marks.groups.contains(marked.extent.group))
      return disagreement("an extent's group is gone", id.value);
    if (std::ranges::count(VDISK_TRY(maps.group_index.list(marked.extent.group)), id) == 0)
      return disagreement("an extent is not in its group's index", id.value);
  }
  for (const vdiskmap::DedupRef& ref : marked.extent.dedup_refs) {
    if ((marked.mapped & vdiskmap::block_range(ref.index, ref.count)).none()) continue;
    const auto source = marks.extents.find(ref.source);
    if (source == marks.extents.end() || !source->second.use.is_source)
      return disagreement("a source is gone, or does not know of its loans", ref.source.value);
    if (ref.source != id && !VDISK_TRY(maps.store.read(keys::of_loan(ref.source, id))))
      return disagreement("a reference has no loan", id.value);
  }
  return {};
}

Status check_group_is_counted(const MarkResult& marks, GroupId id,
                              const blockdev::MarkedGroup& group) {
  if (group.is_in_journal) return {};
  if (group.needed_bytes == 0) return disagreement("an empty group stays", id.value);
  uint64_t mapped = 0;
  for (const vdiskmap::ExtentId extent : group.extents)
    mapped += marks.extents.at(extent).mapped.count();
  const std::optional<vdiskmap::GroupUsage>& usage = group.record.usage;
  if (usage && usage->needed_bytes == group.needed_bytes && usage->mapped_blocks == mapped &&
      usage->extents == group.extents.size() && !usage->has_lost_extents)
    return {};
  return disagreement("a group's figures are wrong", id.value);
}

}  // namespace

Status check_nothing_live_is_reaped(vdiskmap::Maps& maps, const blockdev::Seams& seams) {
  return with_marks(maps, seams, [&](const MarkResult& marks) -> Status {
    for (const auto& [id, marked] : marks.extents)
      VDISK_TRY(check_extent_is_kept(maps, marks, id, marked));
    return {};
  });
}

Status check_nothing_dead_stays(vdiskmap::Maps& maps, const blockdev::Seams& seams) {
  return with_marks(maps, seams, [&](const MarkResult& marks) -> Status {
    for (const auto& [id, node] : marks.map_nodes) {
      if (!node.used) return disagreement("an unused map node stays", id.value);
    }
    for (const auto& [id, marked] : marks.extents) {
      if (marked.mapped != marked.still_mapped() || marked.needed() != marked.still_needed())
        return disagreement("an unused block counts as in use", id.value);
      // An unused extent goes with its group.
      if (marked.mapped.none() && !marks.groups.contains(marked.extent.group))
        return disagreement("an unused extent stays", id.value);
    }
    for (const auto& [id, group] : marks.groups)
      VDISK_TRY(check_group_is_counted(marks, id, group));
    VDISK_TRY(maps.store.for_each(keys::kLoans, [&](const metastore::Entry& entry) -> Status {
      if (marks.extents.contains({keys::id_in(entry.key)})) return {};
      return disagreement("a loan has outlived its source", keys::id_in(entry.key));
    }));
    return maps.store.for_each(keys::kGroupExtents, [&](const metastore::Entry& entry) -> Status {
      if (marks.groups.contains({keys::id_in(entry.key)})) return {};
      return disagreement("an index entry has outlived its group", keys::id_in(entry.key));
    });
  });
}

}  // namespace vdisk::test
