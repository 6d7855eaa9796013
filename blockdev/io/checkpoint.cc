#include "blockdev/io/checkpoint.h"

#include <map>

namespace vdisk::blockdev {
namespace {

using vdiskmap::kMaxExtentBlocks;

// A group is cut into windows of one extent's length. The records that a checkpoint needs from
// one window, and whatever lies between them, become one extent.
using Window = std::pair<GroupId, uint64_t>;

struct NewExtent {
  RecordNo first{UINT64_MAX};
  RecordNo end;
  vdiskmap::ExtentId id;
};

Window window_of(const Piece& piece) {
  return {piece.group, piece.record.value / kMaxExtentBlocks};
}

std::vector<Piece> split_at_windows(const Overlay& changes, BlockNo end) {
  std::vector<Piece> pieces;
  if (end == BlockNo{}) return pieces;
  changes.visit({}, end, [&](const Piece& whole) {
    for (BlockNo at = whole.first; at < whole.end(); at = pieces.back().end()) {
      Piece piece = whole.within(at, whole.end());
      const uint64_t left_in_window = kMaxExtentBlocks - piece.record.value % kMaxExtentBlocks;
      if (piece.group) piece.count = std::min(piece.count, left_in_window);
      pieces.push_back(piece);
    }
    return true;
  });
  return pieces;
}

}  // namespace

Result<vdiskmap::MapUpdate> fold_overlay(vdiskmap::Maps& maps, vdiskmap::MapRoot root,
                                         const Overlay& changes, BlockNo end,
                                         vdiskmap::Author author) {
  const std::vector<Piece> pieces = split_at_windows(changes, end);
  std::map<Window, NewExtent> extents;
  for (const Piece& piece : pieces) {
    if (!piece.group) continue;
    NewExtent& extent = extents[window_of(piece)];
    extent.first = std::min(extent.first, piece.record);
    extent.end = std::max(extent.end, piece.record + piece.count);
  }
  vdiskmap::Batch batch(maps.store);
  for (auto& [window, extent] : extents) {
    vdiskmap::Extent made;
    made.group = window.first;
    made.start = extent.first.value;
    made.stored = vdiskmap::block_range(0, extent.end - extent.first);
    made.author = author;
    extent.id = VDISK_TRY(maps.extents.add(made, batch));
  }

  std::vector<vdiskmap::Run> runs;
  runs.reserve(pieces.size() + 1);
  for (const Piece& piece : pieces) {
    vdiskmap::Run& run = runs.emplace_back(vdiskmap::Run{piece.first, piece.count, {}, 0});
    if (!piece.group) continue;
    const NewExtent& extent = extents.at(window_of(piece));
    run.extent = extent.id;
    run.index = static_cast<uint32_t>(piece.record - extent.first);
  }
  const BlockNo limit = block_at(vdiskmap::kMaxDiskSize);
  if (end < limit) runs.push_back({end, limit - end, {}, 0});

  auto update = VDISK_TRY(vdiskmap::update_map(maps.map_nodes, root, runs, author, batch));
  VDISK_TRY(batch.flush());
  return update;
}

}  // namespace vdisk::blockdev
