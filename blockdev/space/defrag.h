// Defragmenting: writes again, in order and through the disk's own journal, the ranges that random
// writes have scattered. To the rest of the store that is one more write, of the same bytes.
//
// Blocks that a snapshot, a clone or dedup may share are left alone, since a second copy of them
// would cost space. Judging that wrongly loses nothing.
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

  // Adds to `report`. The old copies are garbage, and it calls `make_room` whenever gc is due.
  Status run(const Pace& pace, const std::function<Status()>& make_room, PassReport& report);

 private:
  // A disk's map, and the first generation of which it shares nothing.
  using State = std::pair<vdiskmap::MapRoot, vdiskmap::Generation>;

  // False if the next pass is to look again.
  Result<bool> defragment(vdiskmap::Author unshared, vdiskmap::Generation listed_in,
                          const Pace& pace, const std::function<Status()>& make_room,
                          PassReport& report);

  std::vector<vdiskmap::Run> unshared_runs(std::vector<vdiskmap::Run> runs,
                                           vdiskmap::Author unshared);

  vdiskmap::Maps& maps_;
  DiskAccess& access_;
  GuardRegistry& guards_;
  const GarbageBudget& budget_;
  const size_t scattered_jumps_;
  std::map<vdiskmap::DiskId, State> done_;
};

}  // namespace vdisk::blockdev
