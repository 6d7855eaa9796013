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
  vdiskmap::BlockSet mapped;  // By their places in the window.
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

// Issues the ids of one checkpoint's extents and map nodes, from a single range. In format 2 the
// disk's record names that range before anything is stored in it.
class CheckpointIds {
 public:
  CheckpointIds(vdiskmap::IdSource& source, OwnedRecord& record, uint64_t most, bool is_declared)
      : source_(source), record_(record), most_(most), is_declared_(is_declared) {}

  Result<uint64_t> next() {
    if (range_.count == 0) {
      range_ = VDISK_TRY(source_.next_range(most_));
      // Ids rise along a disk's history even if it changes nodes. Defragmenting relies on it.
      if (const uint64_t root = record_.content().root.node.value; range_.first < root) {
        VDISK_TRY(source_.skip_to(root));
        range_ = VDISK_TRY(source_.next_range(most_));
      }
      if (is_declared_) VDISK_TRY(record_.begin_checkpoint(range_));
    }
    VDISK_CHECK(issued_ < range_.count);
    return range_.first + issued_++;
  }

  std::optional<vdiskmap::IdRange> declared() const {
    return is_declared_ && range_.count > 0 ? std::optional(range_) : std::nullopt;
  }

 private:
  vdiskmap::IdSource& source_;
  OwnedRecord& record_;
  const uint64_t most_;
  const bool is_declared_;
  vdiskmap::IdRange range_;
  uint64_t issued_ = 0;
};

Status index_extents(vdiskmap::GroupIndex& index, const std::map<Window, NewExtent>& extents,
                     vdiskmap::Batch& batch) {
  std::map<GroupId, std::vector<vdiskmap::ExtentId>> by_group;
  for (const auto& [window, extent] : extents) by_group[window.first].push_back(extent.id);
  for (auto& [group, ids] : by_group) VDISK_TRY(index.add(group, std::move(ids), batch));
  return {};
}

}  // namespace

Result<FoldedOverlay> fold_overlay(vdiskmap::Maps& maps, const ReadGuard& /*guard*/,
                                   OwnedRecord& record, const Overlay& changes, BlockNo end) {
  const bool is_version2 = VDISK_TRY(maps.format.writes_version2());
  const vdiskmap::DiskContent old = record.content();
  const vdiskmap::Author author{record.disk(), old.generation};
  const std::vector<Piece> pieces = split_at_windows(changes, end);
  std::map<Window, NewExtent> extents;
  for (const Piece& piece : pieces) {
    if (!piece.group) continue;
    NewExtent& extent = extents[window_of(piece)];
    extent.first = std::min(extent.first, piece.record);
    extent.end = std::max(extent.end, piece.record + piece.count);
    extent.mapped |= vdiskmap::block_range(piece.record.value % kMaxExtentBlocks, piece.count);
  }
  std::vector<vdiskmap::Run> runs;
  runs.reserve(pieces.size() + 1);
  for (const Piece& piece : pieces) runs.push_back({piece.first, piece.count, {}, 0});
  const BlockNo limit = block_at(vdiskmap::kMaxDiskSize);
  if (end < limit) runs.push_back({end, limit - end, {}, 0});

  CheckpointIds ids(maps.ids, record, extents.size() + vdiskmap::most_new_nodes(runs), is_version2);
  vdiskmap::Batch batch(maps.store);
  for (auto& [window, extent] : extents) {
    vdiskmap::Extent made;
    made.group = window.first;
    made.start = extent.first.value;
    made.stored = vdiskmap::block_range(0, extent.end - extent.first);
    made.author = author;
    extent.id = {VDISK_TRY(ids.next())};
    // No root ever maps the records that lie between the needed ones, so no reaper would find them.
    vdiskmap::ExtentUse use;
    if (is_version2) use.unmapped = made.stored & ~(extent.mapped >> made.start % kMaxExtentBlocks);
    VDISK_TRY(maps.extents.add(extent.id, made, batch, use));
  }
  for (size_t i = 0; i < pieces.size(); ++i) {
    if (!pieces[i].group) continue;
    const NewExtent& extent = extents.at(window_of(pieces[i]));
    runs[i].extent = extent.id;
    runs[i].index = static_cast<uint32_t>(pieces[i].record - extent.first);
  }
  auto update = VDISK_TRY(vdiskmap::update_map(
      maps.map_nodes, old.root, runs, author, [&] { return ids.next(); }, batch));

  FoldedOverlay folded{update.root, {ids.declared(), {}}, {}};
  if (!is_version2) {
    folded.obsolete = std::move(update.obsolete);
  } else if (update.root != old.root) {
    // gc takes an extent that is listed and missing for a lost one, so the extents go first.
    if (!extents.empty()) VDISK_TRY(batch.flush());
    VDISK_TRY(index_extents(maps.group_index, extents, batch));
    VDISK_TRY(
        maps.dropped.add({record.disk(), "", old.root, record.branch(), old.generation}, batch));
    folded.prepared.dropped = old.root;
  }
  VDISK_TRY(batch.flush());
  return folded;
}

}  // namespace vdisk::blockdev
