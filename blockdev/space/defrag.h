// Defragmenting rewrites the ranges of a disk that random writes have scattered, in order and
// through the disk's own journal. To the rest of the store that is one more write, of the same
// bytes.
//
// Blocks that a snapshot, a clone or dedup may share are left alone, since a second copy of them
// would cost space. A wrong judgement about sharing costs only space, and never data.
#pragma once

#include <map>

#include "blockdev/catalog/disk_access.h"
#include "blockdev/io/pace.h"
#include "blockdev/space/reports.h"

namespace vdisk::blockdev {

// One caller at a time.
class Defragmenter {
 public:
  // `scattered_jumps` is Options::scattered_jumps.
  Defragmenter(vdiskmap::Maps& maps, DiskAccess& access, GuardRegistry& guards,
               const GarbageBudget& budget, size_t scattered_jumps)
      : maps_(maps),
        access_(access),
        guards_(guards),
        budget_(budget),
        scattered_jumps_(scattered_jumps) {}

  // Adds to `report`. The old blocks become garbage, so it calls `free_space` whenever gc is due.
  Status run(const Pace& pace, const std::function<Status()>& free_space, PassReport& report);

 private:
  // A disk's root, and the first generation whose blocks no snapshot or clone shares.
  using State = std::pair<vdiskmap::MapRoot, vdiskmap::Generation>;

  // Defragments the blocks that the disk has written since the generation in `unshared`.
  // `listed_in` is the disk's generation when it was listed. Returns false if the next pass should
  // try again.
  Result<bool> defragment(vdiskmap::Author unshared, vdiskmap::Generation listed_in,
                          const Pace& pace, const std::function<Status()>& free_space,
                          PassReport& report);

  // Returns those of one window's runs that are not shared, or none if they are not scattered.
  std::vector<vdiskmap::Run> unshared_runs(std::vector<vdiskmap::Run> runs,
                                           vdiskmap::Author unshared);

  vdiskmap::Maps& maps_;
  DiskAccess& access_;
  GuardRegistry& guards_;
  const GarbageBudget& budget_;
  const size_t scattered_jumps_;
  std::map<vdiskmap::DiskId, State> done_;  // Each disk's state when it was last defragmented.
};

}  // namespace vdisk::blockdev
