// What a node's Engine has done since it started. `vdisk status --json` shows these by name.
#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace vdisk::metastore::frsm {

struct Counters {
  // Requests that the node answered as leader. engine.h explains the three kinds of read. A cold
  // change needed a Prepare before its Accept, and a warm change did not.
  uint64_t leader_only_reads = 0;
  uint64_t quorum_reads = 0;
  uint64_t mutating_reads = 0;
  uint64_t warm_changes = 0;
  uint64_t cold_changes = 0;
  uint64_t conflicts = 0;
  // Round trips to the followers, for single keys.
  uint64_t prepare_rounds = 0;
  uint64_t accept_rounds = 0;

  uint64_t cache_hits = 0;
  uint64_t cache_misses = 0;
  uint64_t commits = 0;
  uint64_t keys_committed = 0;
  uint64_t keys_copied = 0;  // Adopted by a LeaderScan, or sent by a RangeReplicator.
  uint64_t tombstones_purged = 0;

  std::array<std::pair<std::string_view, uint64_t>, 14> by_name() const {
    return {{{"leader_only_reads", leader_only_reads},
             {"quorum_reads", quorum_reads},
             {"mutating_reads", mutating_reads},
             {"warm_changes", warm_changes},
             {"cold_changes", cold_changes},
             {"conflicts", conflicts},
             {"prepare_rounds", prepare_rounds},
             {"accept_rounds", accept_rounds},
             {"cache_hits", cache_hits},
             {"cache_misses", cache_misses},
             {"commits", commits},
             {"keys_committed", keys_committed},
             {"keys_copied", keys_copied},
             {"tombstones_purged", tombstones_purged}}};
  }
};

}  // namespace vdisk::metastore::frsm
