#pragma once

#include <cstddef>
#include <cstdint>

#include "base/bytes.h"

namespace vdisk::blockdev {

struct Options {
  // Records in an extent group: about 128 MiB.
  uint64_t group_records = 32768;
  // A disk is checkpointed once its journal has this many records, and its writers wait at twice
  // as many. That bounds its overlay, and the replay after a crash.
  uint64_t checkpoint_records = 131072;
  // The same for all open disks together: each gets an equal share, if that is less.
  uint64_t all_checkpoint_records = 524288;
  // A disk is also checkpointed after this many calls of maintain() without a write.
  unsigned idle_ticks = 10;
  size_t open_groups = 400;
  // Writes stop this many bytes short of filling a drive, so that the metadata can still change,
  // and the store still open.
  uint64_t reserve = 16 * kMiB;
};

}  // namespace vdisk::blockdev
