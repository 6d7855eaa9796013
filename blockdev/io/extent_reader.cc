#include "blockdev/io/extent_reader.h"

#include <algorithm>
#include <numeric>

#include "extentstore/slice.h"

namespace vdisk::blockdev {
namespace {

using extentstore::kSliceBlocks;
using vdiskmap::Extent;
using vdiskmap::Run;

Result<ExtentPtr> get_extent(vdiskmap::ExtentMap& extents, vdiskmap::ExtentId id) {
  auto extent = extents.get(id);
  if (extent.is(Code::kNotFound)) extent.error().code = Code::kCorrupt;
  return extent;
}

Status read_packed(const GroupSource& reader, const Extent& extent, uint64_t rank,
                   std::span<char> blocks) {
  const uint64_t total = extent.stored.count();
  if (extent.slices.size() * kSliceBlocks < total)
    return fail(Code::kCorrupt, "an extent lacks slices");
  const auto skipped = static_cast<ptrdiff_t>(rank / kSliceBlocks);
  uint64_t offset =
      std::accumulate(extent.slices.begin(), extent.slices.begin() + skipped, extent.start);
  std::string whole;
  for (size_t slice = skipped; !blocks.empty(); offset += extent.slices[slice++]) {
    const uint64_t length = std::min(kSliceBlocks, total - slice * kSliceBlocks) * kBlockSize;
    const uint64_t skip = (rank - std::min(rank, slice * kSliceBlocks)) * kBlockSize;
    const auto wanted = blocks.first(std::min(blocks.size(), length - skip));
    if (wanted.size() == length) {
      VDISK_TRY(reader.read_slice(offset, extent.slices[slice], wanted));
    } else {
      whole.resize(length);
      VDISK_TRY(reader.read_slice(offset, extent.slices[slice], whole));
      whole.copy(wanted.data(), wanted.size(), skip);
    }
    blocks = blocks.subspan(wanted.size());
  }
  return {};
}

}  // namespace

Status resolve_run(vdiskmap::ExtentMap& extents, const ReadPermit& /*permit*/, const Run& run,
                   const std::function<Status(const Run&, const ExtentPtr&)>& visit) {
  const auto visit_stored = [&](const Run& part, const ExtentPtr& stored_in) -> Status {
    if (part.count == 0) return {};
    if ((vdiskmap::block_range(part.index, part.count) & ~stored_in->stored).none())
      return visit(part, stored_in);
    return fail(Code::kCorrupt, "extent {} lacks blocks that are in use", part.extent.value);
  };
  const ExtentPtr extent = VDISK_TRY(get_extent(extents, run.extent));
  const uint64_t end = run.index + run.count;
  uint32_t done = run.index;
  const auto part_until = [&](uint64_t stop) {
    const uint32_t from = std::exchange(done, stop);
    return Run{run.first + (from - run.index), stop - from, run.extent, from};
  };
  for (const vdiskmap::DedupRef& ref : extent->dedup_refs) {
    if (ref.index >= end) break;
    if (ref.index + ref.count <= run.index) continue;
    VDISK_TRY(visit_stored(part_until(std::max<uint32_t>(done, ref.index)), extent));
    Run referenced = part_until(std::min<uint64_t>(end, ref.index + ref.count));
    referenced.extent = ref.source;
    referenced.index += ref.source_index - ref.index;
    const ExtentPtr source = VDISK_TRY(get_extent(extents, ref.source));
    VDISK_TRY(visit_stored(referenced, source));
  }
  return visit_stored(part_until(end), extent);
}

Status read_stored(GroupStore& groups, const ReadPermit& permit, const Extent& extent,
                   uint64_t rank, std::span<char> blocks) {
  VDISK_CHECK(rank + blocks.size() / kBlockSize <= extent.stored.count());
  const auto reader = VDISK_TRY(groups.reader(permit, extent.group));
  if (extent.slices.empty()) return reader->read({extent.start + rank}, blocks);
  return read_packed(*reader, extent, rank, blocks);
}

Result<std::string> read_stored(GroupStore& groups, const ReadPermit& permit, const Extent& extent,
                                const vdiskmap::BlockSet& wanted) {
  VDISK_CHECK((wanted & ~extent.stored).none());
  std::string blocks(wanted.count() * kBlockSize, '\0');
  std::span<char> rest = blocks;
  std::vector<GroupSource::RecordRun> stretches;
  vdiskmap::for_each_stretch(wanted, [&](uint32_t first, uint32_t count) {
    const auto part =
        std::exchange(rest, rest.subspan(count * kBlockSize)).first(count * kBlockSize);
    stretches.push_back({{vdiskmap::rank_in(extent.stored, first)}, part});
  });
  if (stretches.empty()) return blocks;
  const auto reader = VDISK_TRY(groups.reader(permit, extent.group));
  if (extent.slices.empty()) {
    for (GroupSource::RecordRun& stretch : stretches) stretch.first = stretch.first + extent.start;
    VDISK_TRY(reader->read_each(stretches));
    return blocks;
  }
  for (const auto& [rank, part] : stretches)
    VDISK_TRY(read_packed(*reader, extent, rank.value, part));
  return blocks;
}

std::pair<uint64_t, uint64_t> bytes_of(const Extent& extent) {
  if (extent.slices.empty()) {
    return {extentstore::offset_of({extent.start}),
            extent.stored.count() * extentstore::kRecordSize};
  }
  return {extent.start, std::accumulate(extent.slices.begin(), extent.slices.end(), uint64_t{0})};
}

}  // namespace vdisk::blockdev
