#include "blockdev/read_plan.h"

#include <array>
#include <cstring>

#include "vdiskmap/block_map.h"

namespace vdisk::blockdev {
namespace {

using vdiskmap::Run;

// Visits the plan's blocks that hold data, in order, as runs of the map or as recent pieces,
// until a visitor returns false.
template <typename VisitRun, typename VisitPiece>
Status visit_data(const Context& context, const ReadPlan& plan, const VisitRun& visit_run,
                  const VisitPiece& visit_piece) {
  bool go_on = true;
  const std::function<bool(const Run&)> on_run = [&](const Run& run) {
    return go_on = visit_run(run);
  };
  BlockNo done = plan.from;
  for (const Piece& piece : plan.recent) {
    VDISK_TRY(vdiskmap::visit_runs(context.maps.nodes, *plan.root, done, piece.first, on_run));
    if (!go_on || (piece.group && !visit_piece(piece))) return {};
    done = piece.end();
  }
  return vdiskmap::visit_runs(context.maps.nodes, *plan.root, done, plan.to, on_run);
}

Result<Piece> locate(const Context& context, const Run& run) {
  auto place = context.maps.extents.get(run.extent);
  if (place.is(Code::kNotFound) || (place && run.index + run.count > place->count)) {
    return fail(Code::kCorrupt, "extent {} lacks blocks that a map names", run.extent.value);
  }
  if (!place) return Failure(std::move(place.error()));
  return Piece{run.first, run.count, place->group, place->first + run.index};
}

Result<std::vector<Piece>> locate_data(const Context& context, const ReadPlan& plan) {
  std::vector<Piece> pieces;
  Status located;
  const auto add_piece = [&](const Piece& piece) {
    if (pieces.empty() || !pieces.back().absorb(piece)) pieces.push_back(piece);
    return true;
  };
  const auto add_run = [&](const Run& run) {
    const auto piece = locate(context, run);
    if (!piece) located = Failure(piece.error());
    return piece && add_piece(*piece);
  };
  VDISK_TRY(visit_data(context, plan, add_run, add_piece));
  VDISK_TRY(std::move(located));
  return pieces;
}

// Copies the wanted bytes of `piece`; a block that is wanted in part goes by way of a whole one.
Status read_piece(const extentstore::GroupReader& reader, Piece piece, uint64_t offset,
                  std::span<char> buffer) {
  const uint64_t end = offset + buffer.size();
  while (piece.count > 0) {
    const uint64_t start = offset_of(piece.first);
    uint64_t count = start < offset ? 0 : std::min(piece.count, (end - start) / kBlockSize);
    if (count > 0) {
      VDISK_TRY(reader.read(piece.record, buffer.subspan(start - offset, count * kBlockSize)));
    } else {
      count = 1;
      std::array<char, kBlockSize> block;
      VDISK_TRY(reader.read(piece.record, block));
      const uint64_t from = std::max(start, offset);
      std::memcpy(&buffer[from - offset], &block[from - start],
                  std::min(start + kBlockSize, end) - from);
    }
    piece = {piece.first + count, piece.count - count, piece.group, piece.record + count};
  }
  return {};
}

}  // namespace

Status check_range(uint64_t offset, uint64_t length, uint64_t size) {
  if (offset <= size && length <= size - offset) return {};
  return fail(Code::kOutOfRange, "{} bytes at offset {} are past the disk's end at {}", length,
              offset, size);
}

Status read_bytes(const Context& context, const ReadPlan& plan, uint64_t offset,
                  std::span<char> buffer) {
  if (buffer.empty()) return {};
  const auto pieces = VDISK_TRY(locate_data(context, plan));
  const auto at = [&](BlockNo block) {
    return buffer.data() + (std::clamp(offset_of(block), offset, offset + buffer.size()) - offset);
  };
  BlockNo done = plan.from;
  for (const Piece& piece : pieces) {
    std::fill(at(done), at(piece.first), 0);
    const auto reader = VDISK_TRY(context.groups.reader(piece.group));
    VDISK_TRY(read_piece(*reader, piece, offset, buffer));
    done = piece.end();
  }
  std::fill(at(done), at(plan.to), 0);
  return {};
}

Status prefetch_blocks(const Context& context, const ReadPlan& plan) {
  const auto pieces = VDISK_TRY(locate_data(context, plan));
  for (const Piece& piece : pieces) {
    VDISK_TRY(context.groups.reader(piece.group))->prefetch(piece.record, piece.count);
  }
  return {};
}

Result<std::vector<Range>> list_ranges(const Context& context, const ReadPlan& plan,
                                       uint64_t offset, uint64_t length) {
  std::vector<Range> ranges;
  uint64_t done = offset;
  const auto reach = [&](BlockNo block, bool data) {
    const uint64_t end = std::min(offset_of(block), offset + length);
    if (end <= done) return;
    if (ranges.empty() || ranges.back().data != data) ranges.push_back({done, 0, data});
    ranges.back().length += end - std::exchange(done, end);
  };
  // qemu asks about gigabytes at a time, and uses only the first range.
  size_t budget = 4096;
  const auto add_data = [&](const auto& blocks) {
    reach(blocks.first, false);
    reach(blocks.end(), true);
    return --budget > 0 && ranges.size() < 256;
  };
  bool complete = true;
  const auto visit = [&](const auto& blocks) { return complete = add_data(blocks); };
  VDISK_TRY(visit_data(context, plan, visit, visit));
  if (complete) reach(plan.to, false);
  return ranges;
}

}  // namespace vdisk::blockdev
