// Runs the passes over a whole store: gc, dedup, compression, defragmenting, scrub and df. Each
// runs beside the clients, and may be killed at any instant. Of those that change the store, one
// runs at a time in the whole cluster.
#pragma once

#include <atomic>
#include <optional>
#include <string>

#include "base/mutex.h"
#include "blockdev/catalog/disks.h"
#include "blockdev/space/collector.h"
#include "blockdev/space/defrag.h"
#include "blockdev/space/pass_health.h"

namespace vdisk::blockdev {

// Thread-safe.
class SpaceManager {
 public:
  SpaceManager(vdiskmap::Maps& maps, const Seams& seams, Disks& disks, GarbageBudget& budget,
               const Clock& clock, const Options& options);

  // Collects only as much garbage as the GarbageBudget calls for.
  Result<PassReport> keep_up(const Pace& pace);
  // Defragments, dedups, compresses and collects what is worth the effort. It gives up, with kBusy,
  // as soon as another pass wants to run.
  Result<PassReport> tidy(const Pace& pace);
  // For 'vdisk gc': defragments, compresses, and collects all that it can.
  Result<PassReport> gc(const Pace& pace) { return commanded_pass(Dedup::kNo, pace); }
  // For 'vdisk dedup': does what gc() does, and dedups too.
  Result<PassReport> dedup(const Pace& pace) { return commanded_pass(Dedup::kYes, pace); }

  Result<ScrubReport> scrub(const Pace& pace);
  // `about` is the DISK or DISK@SNAP for Usage::freed_by_delete, or is empty.
  Result<Usage> usage(const std::string& about, const Pace& pace);

  // Each pass notes here how it ended, whether a schedule or a command ran it.
  PassHealth& health() { return health_; }

 private:
  enum class Dedup : bool { kNo, kYes };

  Result<std::unique_ptr<GcLease>> acquire_lease(GcCoordinator::Wait wait, const Pace& pace)
      VDISK_REQUIRES(pass_mutex_);
  Result<PassReport> commanded_pass(Dedup dedup, const Pace& pace);
  Result<PassReport> whole_pass(GcLease& lease, Effort effort, Dedup dedup, const Pace& pace);
  Status collect_once(GcLease& lease, Effort effort, const Pace& pace, PassReport& report);
  Result<PassReport> run_and_note(Task task, const Pace& pace,
                                  const std::function<Result<PassReport>(const Pace&)>& pass);
  void let_writers_go_on(uint64_t changes);

  vdiskmap::Maps& maps_;
  GroupStore& groups_;
  GcCoordinator& gc_;
  Disks& disks_;
  GarbageBudget& budget_;
  const Clock& clock_;
  const Options options_;
  const MarkPhase mark_;
  const GarbageCollector collector_;
  Defragmenter defragmenter_;
  PassHealth health_{clock_};

  Mutex pass_mutex_;  // Held by the one pass of this node that may change the store.
  std::atomic<int> passes_waiting_ = 0;  // For pass_mutex_. tidy() gives way to them.
};

}  // namespace vdisk::blockdev
