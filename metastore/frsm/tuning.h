#pragma once

#include <chrono>
#include <cstddef>

#include "base/bytes.h"

namespace vdisk::metastore::frsm {

using Duration = std::chrono::microseconds;

// The same on all nodes of a cluster. Only tests have others than these.
struct Tuning {
  size_t ranges = 32;

  Duration tick = std::chrono::milliseconds(20);
  Duration beat = std::chrono::milliseconds(100);
  // For how long a leader may answer alone, from sending a beat that a quorum then answered.
  Duration lease = std::chrono::seconds(1);
  // Before the first repeat of a message. It doubles with each.
  Duration resend = std::chrono::milliseconds(250);
  // For how long a request is tried, and may take effect.
  Duration patience = std::chrono::seconds(10);
  // For how long a tombstone is kept, so that a create that is retried finds what became of it.
  Duration linger = std::chrono::seconds(30);
  // Between comparisons of replicas that are not known to differ, and between their pages.
  Duration routine = std::chrono::minutes(10);
  Duration routine_pace = std::chrono::milliseconds(100);

  size_t page_keys = 256;
  size_t cache_bytes = 32 * kMiB;
  // Of requests waiting at a leader, and of changes waiting for a replica's drive.
  size_t backlog_bytes = 32 * kMiB;

  // For how long a replica honours a lease. The margin is for clocks of unequal rates.
  Duration grant() const { return lease * 5 / 4; }
  Duration backoff(unsigned tries) const { return resend * (1 << std::min(tries, 3U)); }
};

}  // namespace vdisk::metastore::frsm
