// Reading: a plan says where a range's blocks are, as of one instant, and is then carried out
// with no lock held.
#pragma once

#include <memory>
#include <span>
#include <vector>

#include "blockdev/io/context.h"
#include "blockdev/io/device.h"
#include "blockdev/io/piece.h"

namespace vdisk::blockdev {

// The root's nodes stay in the metastore while a copy of this is held.
using PinnedRoot = std::shared_ptr<const vdiskmap::MapRoot>;

struct ReadPlan {
  BlockNo from;
  BlockNo to;
  std::vector<Piece> recent;  // In order. They hide what `root` says of their blocks.
  PinnedRoot root;
};

// kOutOfRange unless the bytes lie within a disk of `size`.
Status check_range(uint64_t offset, uint64_t length, uint64_t size);

// For these, the plan covers just the blocks that the bytes touch.
Status read_bytes(const Context& context, const ReadPlan& plan, uint64_t offset,
                  std::span<char> buffer);
Status prefetch_blocks(const Context& context, const ReadPlan& plan);

// As Device::ranges. The plan may end early.
Result<std::vector<Range>> list_ranges(const Context& context, const ReadPlan& plan,
                                       uint64_t offset, uint64_t length);

}  // namespace vdisk::blockdev
