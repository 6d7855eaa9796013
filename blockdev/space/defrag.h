// Defragmenting rewrites the windows of a disk that random writes have scattered, in order and
// through the disk's own journal. To the rest of the store that is one more write, of the same
// bytes.
//
// In format 2 the disk's snapshots then get the new places too (defrag_snapshots.h). In format 1
// the blocks that they may share are left alone, since a second copy would cost space. So are, in
// either format, the blocks that a clone or dedup may share. A wrong judgement about sharing costs
// only space, and never data.
//
// The disks take turns, one bounded step each. A step saves the disk's DefragProgress, and the pace
// is called only between steps. So every run advances, however soon it is interrupted.
#pragma once

#include <list>
#include <map>

#include "blockdev/catalog/disks.h"
#include "blockdev/io/pace.h"
#include "blockdev/space/defrag_snapshots.h"
#include "blockdev/space/reports.h"

namespace vdisk::blockdev {

// One caller at a time, which has the GcLease. It leaves out the disks that another node holds.
class Defragmenter {
 public:
  // `scattered_jumps` is Options::scattered_jumps.
  Defragmenter(vdiskmap::Maps& maps, const Seams& seams, Disks& disks, GarbageBudget& budget,
               size_t scattered_jumps)
      : maps_(maps),
        owners_(seams.owners),
        disks_(disks),
        budget_(budget),
        scattered_jumps_(scattered_jumps),
        snapshots_(maps, seams.groups, seams.gc) {}

  // Looks at all that had been checkpointed when it was called, and adds to `report`. The old
  // blocks become garbage, so it calls `free_space` whenever gc is due.
  Status run(const Pace& pace, const std::function<Status()>& free_space, PassReport& report);

 private:
  struct Job;

  Result<std::list<Job>> list_jobs();
  bool is_in_scope(const vdiskmap::DiskRecord& disk);
  bool take_turn(Job& job, PassReport& report);
  Status step(Job& job, PassReport& report);
  Result<bool> rewrite_found(Job& job, ScatterSearch::Found& found, PassReport& report);
  Status rewrite_windows(Job& job, Disk& disk, const std::vector<BlockNo>& windows,
                         std::optional<vdiskmap::Generation> shared_through, PassReport& report);
  Result<vdiskmap::Generation> remap_snapshots(vdiskmap::DiskId id, Disk& disk,
                                               const SharedRewrite& rewrite);

  vdiskmap::Maps& maps_;
  OwnerProtocol& owners_;
  Disks& disks_;
  GarbageBudget& budget_;
  const size_t scattered_jumps_;
  const SnapshotRemapper snapshots_;
  // The progress of the disks that had nothing to do. While they do not change, it is not read.
  std::map<vdiskmap::DiskId, DefragProgress> idle_;
  uint64_t last_turn_ = 0;
};

}  // namespace vdisk::blockdev
