// The bound on garbage, and how much more of it the writers may make before gc has to act.
#pragma once

#include "blockdev/io/garbage_budget.h"
#include "blockdev/io/group_store.h"

namespace vdisk::blockdev {

// All amounts are in bytes, and leave out the groups that are in a journal.
struct GarbageBound {
  uint64_t slack = 0;  // Options::garbage_slack.
  uint64_t live = 0;
  uint64_t garbage = 0;
  // The value of GarbageBudget::checkpointed() up to which `garbage` has all that was made.
  uint64_t seen_until = 0;
  uint64_t writers = 1;  // How many nodes share the headroom.
  uint64_t parts = 1;    // `live` and `garbage` are those of one in so many parts of the store.

  // The bound is half of the live data, plus the slack. Writers stop at 45%, which leaves 5% of the
  // live data for checksums and metadata.
  uint64_t at_stop() const { return live / 100 * 45 + slack / parts; }
  uint64_t when_due() const { return at_stop() - margin(2); }
  uint64_t after_pass() const { return when_due() - margin(4); }
  // Wide margins make passes rare. Narrow ones let groups grow sparser first, so less is copied.
  uint64_t margin(uint64_t slack_share) const {
    return std::min(live / 25 + slack / slack_share / parts, std::max(live / 25, kGiB / parts));
  }

  // Grants this node's writers their part of the headroom.
  void renew(GarbageBudget& budget, GroupStore& groups) const;
};

}  // namespace vdisk::blockdev
