#include "blockdev/catalog/changes.h"

#include <algorithm>

#include "vdiskmap/block_map.h"
#include "vdiskmap/block_map_diff.h"

namespace vdisk::blockdev {

Status Changes::visit(const VisitChange& visit) const {
  // If `from` ends within a block, `to` may map that very block and yet show more of its bytes. The
  // block maps then do not differ there, so that block is reported in any case.
  const BlockNo last = block_at(from.size);
  bool last_is_due = false;
  if (from.size < to.size && from.size % kBlockSize != 0) {
    VDISK_TRY(vdiskmap::visit_runs(nodes, to.root, last, last + 1,
                                   [&](const vdiskmap::Run&) { return last_is_due = true; }));
  }
  const auto visit_blocks = [&](const vdiskmap::Difference& blocks) {
    const uint64_t start = offset_of(blocks.first);
    const uint64_t end = std::min(offset_of(blocks.first + blocks.count), to.size);
    return start < end ? visit({start, end - start, blocks.is_mapped}) : Status();
  };
  VDISK_TRY(vdiskmap::visit_differences(
      nodes, from.root, to.root, [&](const vdiskmap::Difference& blocks) -> Status {
        if (blocks.first + blocks.count > last && std::exchange(last_is_due, false) &&
            blocks.first > last) {
          VDISK_TRY(visit_blocks({last, 1, true}));
        }
        return visit_blocks(blocks);
      }));
  return last_is_due ? visit_blocks({last, 1, true}) : Status();
}

}  // namespace vdisk::blockdev
