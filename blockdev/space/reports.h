// What the passes over a store tell. All amounts are in bytes.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "base/result.h"

namespace vdisk::blockdev {

// Each amount down to `physical` follows from those before it.
struct Usage {
  uint64_t provisioned = 0;  // The sizes of all disks and snapshots, in whole blocks.
  uint64_t saved_thin = 0;
  uint64_t written = 0;
  uint64_t saved_sharing = 0;  // By snapshots and clones.
  uint64_t saved_dedup = 0;
  uint64_t saved_compression = 0;
  uint64_t live = 0;
  uint64_t reclaimable = 0;  // By gc.
  uint64_t overhead = 0;     // Checksums, and garbage too thinly spread to be worth moving.
  uint64_t metadata = 0;
  uint64_t reserve = 0;
  uint64_t physical = 0;

  uint64_t freed_by_delete = 0;  // If what was asked about were deleted, and then collected.
};

struct PassReport {
  uint64_t freed = 0;
  uint64_t moved = 0;
  uint64_t deduped = 0;
  uint64_t defragmented = 0;
  std::vector<Error> skipped = {};  // The work left undone: a line for each kind, with a cause.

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
  std::vector<Damage> damage;         // The first of them.
  std::vector<std::string> warnings;  // What is amiss, yet harms no disk.
  uint64_t repaired = 0;              // From other copies.
};

}  // namespace vdisk::blockdev
