// Once a disk has rewritten blocks that its snapshots share, this gives the snapshots the new
// places, so that gc can free the old ones. It is for format 2 only.
//
// Invariants:
// - A snapshot's content never changes. A block gets a new place only after the bytes in both
//   places have been read, and found equal.
// - A block keeps its offset.
// - A new root is made of new nodes, and of parts of the snapshot's old root and of one root of the
//   disk. All three roots are pinned, under a SharingIntent, until every CAS has had its answer.
// - The new nodes' Author is the disk, in a generation that has ended. The snapshot's
//   `newest_data` names that generation.

#pragma once

#include <list>

#include "blockdev/catalog/seams.h"
#include "blockdev/io/disk.h"
#include "blockdev/space/defrag_progress.h"
#include "vdiskmap/block_map_remap.h"

namespace vdisk::blockdev {

// Thread-safe.
class SnapshotRemapper {
 public:
  SnapshotRemapper(vdiskmap::Maps& maps, GroupStore& groups, GcCoordinator& gc)
      : maps_(maps), gc_(gc), reader_(maps, groups, gc.guards()) {}

  // Checkpoints the open disk `id` and ends its generation, which it returns. It is harmless to
  // repeat this for the same `rewrite`, whatever has happened to the disk since.
  Result<vdiskmap::Generation> follow(vdiskmap::DiskId id, Disk& disk,
                                      const SharedRewrite& rewrite) const;

 private:
  using Snapshots = std::vector<vdiskmap::SnapshotRecord>;

  Result<Snapshots> pin_snapshots(vdiskmap::DiskId id, std::list<RootPin>& pins) const;
  Result<vdiskmap::BlockMoves> find_moves(vdiskmap::Author rewriter, vdiskmap::MapRoot root,
                                          std::span<const vdiskmap::Run> old_runs) const;
  Status keep_verified(vdiskmap::BlockMoves unverified, vdiskmap::MapRoot root,
                       const Snapshots& snapshots, vdiskmap::BlockMoves& verified) const;
  Result<std::optional<std::string>> read(vdiskmap::MapRoot root, BlockNo first,
                                          uint64_t count) const;
  Status replace_roots(const Snapshots& snapshots, const vdiskmap::BlockMoves& moves,
                       vdiskmap::MapRoot root, vdiskmap::Author author) const;

  vdiskmap::Maps& maps_;
  GcCoordinator& gc_;
  const BlockReader reader_;
};

}  // namespace vdisk::blockdev
