// Tracks for how long a change whose outcome is unknown may still take effect. It implements
// Store::has_changes_in_doubt and Store::is_recently_opened for the replicated store.
#pragma once

#include <algorithm>
#include <atomic>

#include "base/clock.h"
#include "metastore/frsm/tuning.h"

namespace vdisk::metastore {

// Thread-safe. Create it when its store is opened.
class DoubtWindow {
 public:
  DoubtWindow(const Clock& clock, const frsm::Tuning& tuning)
      : clock_(clock), patience_(tuning.patience), opened_(clock.since_boot()) {}

  bool has_changes_in_doubt() const { return clock_.since_boot() < doubtful_until_.load(); }
  bool is_recently_opened() const { return clock_.since_boot() < opened_ + longest_delay(); }

  // Records that a change which was submitted at `began` has timed out.
  void note_doubt(frsm::Duration began) {
    const frsm::Duration until =
        std::max(began + longest_delay(), clock_.since_boot() + patience_ / 8);
    for (auto known = doubtful_until_.load();
         known < until && !doubtful_until_.compare_exchange_weak(known, until);) {
    }
  }

 private:
  // The margin is for clocks of unequal rates.
  frsm::Duration longest_delay() const { return patience_ * 9 / 8; }

  const Clock& clock_;
  const frsm::Duration patience_;
  const frsm::Duration opened_;
  std::atomic<frsm::Duration> doubtful_until_ = {};
};

}  // namespace vdisk::metastore
