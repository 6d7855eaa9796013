// The read path. A ReadPlan says where a range's blocks are as of one instant, and BlockReader then
// carries it out with no lock held.
#pragma once

#include <memory>
#include <span>
#include <vector>

#include "blockdev/io/device.h"
#include "blockdev/io/group_store.h"
#include "blockdev/io/piece.h"
#include "vdiskmap/maps.h"

namespace vdisk::blockdev {

// While a copy of this exists, a checkpoint that replaces the root waits within its ReadGuard, for
// at most GuardRegistry::kReadPatience. During that wait, neither the checkpoint nor gc removes the
// root's map nodes, or the journal groups that were planned with it. See View::install.
using RootInUse = std::shared_ptr<const vdiskmap::MapRoot>;

struct ReadPlan {
  BlockNo from;
  BlockNo to;
  // What has been written since the last checkpoint, in block order. It overrides `root`.
  std::vector<Piece> recent;
  RootInUse root;
};

// Fails with kOutOfRange unless the bytes lie within a disk of `size`.
Status check_range(uint64_t offset, uint64_t length, uint64_t size);

// Thread-safe.
class BlockReader {
 public:
  BlockReader(vdiskmap::Maps& maps, GroupStore& groups, GuardRegistry& guards)
      : nodes_(maps.map_nodes), extents_(maps.extents), groups_(groups), guards_(guards) {}

  // The plan covers exactly the blocks that the bytes touch.
  Status read(const ReadPlan& plan, uint64_t offset, std::span<char> buffer) const;
  Status prefetch(const ReadPlan& plan) const;
  // Does the work of Device::ranges. The plan may end before the bytes do.
  Result<std::vector<Range>> list_ranges(const ReadPlan& plan, uint64_t offset,
                                         uint64_t length) const;

 private:
  Status read_once(const ReadPlan& plan, uint64_t offset, std::span<char> buffer) const;
  Status prefetch_once(const ReadPlan& plan) const;

  vdiskmap::MapNodeStore& nodes_;
  vdiskmap::ExtentMap& extents_;
  GroupStore& groups_;
  GuardRegistry& guards_;
};

}  // namespace vdisk::blockdev
