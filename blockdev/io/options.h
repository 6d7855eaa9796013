#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>

#include "base/bytes.h"
#include "base/checksum.h"

namespace vdisk::blockdev {

struct Options {
  // How many records fill an extent group: about 128 MiB. A small drive gets smaller groups.
  uint64_t group_records = 32768;
  // A disk is checkpointed once its journal has this many records, and its writers wait at twice
  // as many. That bounds its overlay, and the replay after a crash.
  uint64_t checkpoint_records = 131072;
  // The same limit for all open disks together: see Backlog.
  uint64_t all_checkpoint_records = 524288;
  // A disk is also checkpointed after this many calls of DiskMaintenance::tick() without a write.
  unsigned idle_ticks = 10;
  // After this many, its open group is sealed.
  unsigned seal_ticks = 600;
  // How many disks are checkpointed side by side, in the background or for one command. With zero
  // there are no threads for that, and the caller takes the disks in turn.
  size_t checkpoint_threads = 8;
  // How many extent groups are kept open for reading, at most: see open_group_limit().
  size_t open_groups = 131072;
  // A drive counts as hung once a short call on it has taken this long. With zero it never does,
  // and drives have no threads.
  std::chrono::milliseconds drive_timeout = std::chrono::seconds(5);
  // With a server, garbage is kept below half of the live data plus this.
  uint64_t garbage_slack = 384 * kMiB;
  // A MiB is defragmented if reading it takes this many jumps, as after half as many random writes.
  size_t scattered_jumps = 64;
  // The memory of one mark phase. gc, dedup, scrub and df each run one.
  size_t pass_memory_bytes = 48 * kMiB;
  // The hash by which dedup finds candidates. It then compares the bytes, so any function will do
  // that is always the same for a store.
  uint64_t (*fingerprint)(std::string_view block) = checksum;

  // For how long a request waits for enough nodes, or for a descriptor or memory, before it fails.
  std::chrono::milliseconds patience = std::chrono::seconds(30);
  // How long a node must have been silent before its replicas are rebuilt, and gc goes on without
  // it.
  std::chrono::milliseconds absence = std::chrono::seconds(30);
  // How many disks are recovered, handed over or snapshotted at once. With one, no thread is
  // started for that.
  size_t disks_at_once = 16;
  // How many bytes a second a node copies for repair. Groups with only one replica are not limited.
  uint64_t repair_rate = 128 * kMiB;
};

// Returns `open_groups`, or a quarter of the descriptors that this process may have if that is
// less.
size_t open_group_limit(const Options& options);
// Returns the same for a process that may have that many descriptors.
size_t open_group_limit(const Options& options, uint64_t descriptors);
// For how many extent groups a node remembers where they are, whether or not they are open.
size_t known_group_limit(const Options& options);

}  // namespace vdisk::blockdev
