// The results of the passes over a store. All amounts are in bytes.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "base/result.h"

namespace vdisk::blockdev {

// What 'vdisk df' shows. The amounts add up like this:
//   written = provisioned - saved_thin
//   live = written - saved_sharing - saved_dedup - saved_compression
//   physical = live + reclaimable + overhead + metadata + reserve
struct Usage {
  uint64_t provisioned = 0;  // The sizes of all disks and snapshots, in whole blocks.
  uint64_t saved_thin = 0;
  uint64_t written = 0;
  uint64_t saved_sharing = 0;  // Saved by the blocks that snapshots and clones share.
  uint64_t saved_dedup = 0;
  uint64_t saved_compression = 0;
  uint64_t live = 0;
  uint64_t reclaimable = 0;  // Garbage that gc can free.
  uint64_t overhead = 0;     // Checksums, and garbage too thinly spread to be worth moving.
  uint64_t metadata = 0;
  uint64_t reserve = 0;
  uint64_t physical = 0;

  // What deleting the disk or snapshot in question, and gc, would free.
  uint64_t freed_by_delete = 0;
};

struct PassReport {
  uint64_t freed = 0;
  uint64_t moved = 0;
  uint64_t deduped = 0;
  uint64_t defragmented = 0;
  std::vector<Error> skipped = {};  // One line for each kind of work left undone, with a cause.

  // Notes "<what>: <cause>", unless `what` has been noted with another cause.
  void skip(std::string_view what, const Error& cause) {
    for (const Error& noted : skipped) {
      if (noted.message.starts_with(what)) return;
    }
    skipped.push_back(fail_in(what, cause).value());
  }
};

struct Damage {
  std::string name;  // DISK or DISK@SNAP.
  uint64_t offset = 0;
  uint64_t length = 0;
  std::string cause;
};

struct ScrubReport {
  static constexpr size_t kMaxListed = 1000;

  uint64_t checked = 0;
  uint64_t damaged_ranges = 0;
  std::vector<Damage> damage;         // The first kMaxListed of those ranges.
  std::vector<std::string> warnings;  // Problems that harm no disk.
  uint64_t repaired = 0;              // Fetched from other replicas.
};

}  // namespace vdisk::blockdev
