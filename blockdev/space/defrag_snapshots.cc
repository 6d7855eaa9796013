#include "blockdev/space/defrag_snapshots.h"

#include <algorithm>

namespace vdisk::blockdev {
namespace {

using vdiskmap::BlockMoves;
using vdiskmap::MapRoot;
using vdiskmap::Run;

BlockNo start_of_window(BlockNo block) { return {block.value - block.value % kDefragWindowBlocks}; }

}  // namespace

Result<vdiskmap::Generation> SnapshotRemapper::follow(vdiskmap::DiskId id, Disk& disk,
                                                      const SharedRewrite& rewrite) const {
  const SharingIntent intent = VDISK_TRY(gc_.declare_intent());
  const Image image = VDISK_TRY(disk.capture());
  std::list<RootPin> pins;
  const Snapshots snapshots = VDISK_TRY(pin_snapshots(id, pins));

  BlockMoves moves;
  for (std::span<const Run> rest = rewrite.old_runs; !rest.empty();) {
    const auto next_window = std::ranges::find_if(rest, [&](const Run& run) {
      return start_of_window(run.first) != start_of_window(rest.front().first);
    });
    BlockMoves found =
        VDISK_TRY(find_moves({id, rewrite.generation}, image.root, {rest.begin(), next_window}));
    VDISK_TRY(keep_verified(std::move(found), image.root, snapshots, moves));
    rest = {next_window, rest.end()};
  }
  VDISK_TRY(replace_roots(snapshots, moves, image.root, {id, image.generation}));
  return image.generation;
}

Result<SnapshotRemapper::Snapshots> SnapshotRemapper::pin_snapshots(
    vdiskmap::DiskId id, std::list<RootPin>& pins) const {
  const ReadGuard guard(gc_.guards());
  Snapshots snapshots = VDISK_TRY(maps_.snapshots.list(id));
  for (const vdiskmap::SnapshotRecord& snapshot : snapshots)
    pins.emplace_back(guard, PinnedContent{snapshot.root, {}});
  return snapshots;
}

// Pairs one window's old places with those that the disk's `root` has now. It leaves out the places
// that `rewriter` cannot have made, such as those that a rollback or a receive has brought.
Result<BlockMoves> SnapshotRemapper::find_moves(vdiskmap::Author rewriter, MapRoot root,
                                                std::span<const Run> old_runs) const {
  const BlockNo window = start_of_window(old_runs.front().first);
  const auto places = VDISK_TRY(places_in(maps_.map_nodes, root, window, kDefragWindowBlocks));
  BlockMoves moves;
  for (const Run& run : old_runs) {
    for (uint32_t i = 0; i < run.count; ++i) {
      const vdiskmap::BlockMove move{{run.extent, run.index + i}, places[run.first - window + i]};
      if (!move.to.extent || move.to == move.from) continue;
      const vdiskmap::Author author = VDISK_TRY(maps_.extents.get(move.to.extent))->author;
      if (author.disk == rewriter.disk && author.generation >= rewriter.generation)
        moves.emplace(run.first + i, move);
    }
  }
  return moves;
}

// Adds to `verified` those of one window's moves whose two places hold the same bytes. They differ
// where a client has written meanwhile. An old place is read through a snapshot that has it, since
// gc may have freed the others.
Status SnapshotRemapper::keep_verified(BlockMoves unverified, MapRoot root,
                                       const Snapshots& snapshots, BlockMoves& verified) const {
  if (unverified.empty()) return {};
  const BlockNo window = start_of_window(unverified.begin()->first);
  // The newest snapshot is likely to share the most.
  for (auto snapshot = snapshots.rbegin(); snapshot != snapshots.rend() && !unverified.empty();
       ++snapshot) {
    const auto places =
        VDISK_TRY(places_in(maps_.map_nodes, snapshot->root, window, kDefragWindowBlocks));
    vdiskmap::BlockSet shared;
    for (const auto& [block, move] : unverified)
      shared[block - window] = places[block - window] == move.from;
    std::vector<std::pair<BlockNo, uint64_t>> stretches;
    vdiskmap::for_each_stretch(shared, [&](uint32_t first, uint32_t count) {
      stretches.emplace_back(window + first, count);
    });
    for (const auto& [first, count] : stretches) {
      const auto before = VDISK_TRY(read(snapshot->root, first, count));
      const auto after = VDISK_TRY(read(root, first, count));
      for (uint64_t i = 0, at = 0; i < count; ++i, at += kBlockSize) {
        auto move = unverified.extract(first + i);
        if (before && after && before->compare(at, kBlockSize, *after, at, kBlockSize) == 0)
          verified.insert(std::move(move));
      }
    }
  }
  return {};
}

// Returns none if the blocks are damaged. They then stay where they are, for scrub to report.
Result<std::optional<std::string>> SnapshotRemapper::read(MapRoot root, BlockNo first,
                                                          uint64_t count) const {
  std::string blocks(count * kBlockSize, '\0');
  const ReadPlan plan{first, first + count, {}, std::make_shared<const MapRoot>(root)};
  Status done = reader_.read(plan, offset_of(first), blocks);
  if (done.is(Code::kCorrupt)) return std::nullopt;
  VDISK_TRY(std::move(done));
  return std::optional(std::move(blocks));
}

Status SnapshotRemapper::replace_roots(const Snapshots& snapshots, const BlockMoves& moves,
                                       MapRoot root, vdiskmap::Author author) const {
  std::vector<vdiskmap::SnapshotCatalog::NewRoot> new_roots;
  // The new roots share nodes. If one snapshot got its root and were deleted at once, then without
  // these pins gc could remove nodes that another snapshot is about to get.
  std::list<RootPin> pins;
  // The guard keeps an audit from taking the new nodes for garbage before the snapshots have them.
  const ReadGuard guard(gc_.guards());
  vdiskmap::Batch batch(maps_.store);
  vdiskmap::Remapper remapper(
      maps_.map_nodes, moves, root, author, [&] { return maps_.ids.next_number(); }, batch);
  for (const vdiskmap::SnapshotRecord& snapshot : snapshots) {
    const MapRoot remapped = VDISK_TRY(remapper.remap(snapshot.root));
    if (remapped == snapshot.root) continue;
    new_roots.push_back({snapshot, remapped});
    // gc withdraws this record if the snapshot gets the root, and otherwise reaps the new nodes.
    VDISK_TRY(
        maps_.dropped.add({snapshot.disk, snapshot.name, remapped, {}, author.generation}, batch));
  }
  VDISK_TRY(batch.flush());
  for (const auto& new_root : new_roots) pins.emplace_back(guard, PinnedContent{new_root.root, {}});
  return maps_.snapshots.replace_roots(new_roots, author.generation);
}

}  // namespace vdisk::blockdev
