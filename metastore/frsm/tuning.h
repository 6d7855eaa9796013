// The protocol's timeouts and limits. They are the same on all nodes of a cluster, and only tests
// change them.
#pragma once

#include <chrono>
#include <cstddef>

#include "base/bytes.h"

namespace vdisk::metastore::frsm {

using Duration = std::chrono::microseconds;

struct Tuning {
  size_t ranges = 32;

  Duration tick = std::chrono::milliseconds(20);
  Duration heartbeat = std::chrono::milliseconds(100);
  // For how long a leader may answer reads alone, counted from when it sent a heartbeat that a
  // quorum then answered.
  Duration lease = std::chrono::seconds(1);
  // The wait before a message is first repeated. It doubles with each repeat, up to eight times
  // this.
  Duration resend = std::chrono::milliseconds(250);
  // For how long a request is tried, and may take effect.
  Duration patience = std::chrono::seconds(10);
  // For how long a tombstone is kept, so that a create that is retried can tell whether an earlier
  // attempt succeeded. It has to outlast `patience`.
  Duration tombstone_grace = std::chrono::seconds(30);
  // The time between comparisons of replicas that are not known to differ, and the pause between
  // the pages of such a comparison.
  Duration anti_entropy_period = std::chrono::minutes(10);
  Duration anti_entropy_pause = std::chrono::milliseconds(100);

  size_t page_keys = 256;
  size_t cache_bytes = 32 * kMiB;
  // Limits the requests that wait at a node's leaders, and also the changes that wait for its
  // drive.
  size_t backlog_bytes = 32 * kMiB;

  // For how long an acceptor honours a lease. The margin is for clocks of unequal rates.
  Duration grant() const { return lease * 5 / 4; }
  Duration backoff(unsigned tries) const { return resend * (1 << std::min(tries, 3U)); }
};

}  // namespace vdisk::metastore::frsm
