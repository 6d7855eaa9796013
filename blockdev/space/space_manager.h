// Runs the passes over a store: gc, dedup, compression, defragmenting, audit, scrub and df. Each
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
#include "blockdev/space/reclaimer.h"
#include "blockdev/space/scrub.h"

namespace vdisk::blockdev {

// Thread-safe.
class SpaceManager {
 public:
  SpaceManager(vdiskmap::Maps& maps, const Seams& seams, Disks& disks, GarbageBudget& budget,
               const Clock& clock, const Options& options);

  // Collects only as much garbage as the GarbageBudget calls for.
  Result<PassReport> keep_up(const Pace& pace);
  // What the last round of gc has left to do. It is none in format 1, which has no rounds.
  std::optional<GcBacklog> backlog() const { return backlog_; }

  // Defragments, dedups, compresses and collects what is worth the effort. It gives way, with
  // kBusy, soon after another pass wants to run. The next call then goes on from there. Without
  // `seal`, it
  // leaves out the data in open groups.
  Result<PassReport> tidy(const Pace& pace,
                          DiskMaintenance::Seal seal = DiskMaintenance::Seal::kYes);
  // Whether the last tidy() has left work that the next can go on with at once.
  bool can_resume_tidying() const { return can_resume_tidying_; }
  // Whether a pass on this node is waiting for the one that runs.
  bool is_turn_wanted() const { return passes_waiting_ > 0; }
  // For 'vdisk gc': defragments, compresses, and collects all that it can.
  Result<PassReport> gc(const Pace& pace) { return commanded_pass(Dedup::kNo, pace); }
  // For 'vdisk dedup': does what gc() does, and dedups too.
  Result<PassReport> dedup(const Pace& pace) { return commanded_pass(Dedup::kYes, pace); }

  // Takes the store to format 2, and returns once its first audit is done. No older release may be
  // able to open the store any more. If this is cut short, finish_audit() does the rest.
  Status upgrade(const Pace& pace);
  // Has finish_audit() run an audit, on this node or another. It does nothing in format 1.
  Status request_audit();
  // Takes the steps of any conversion or audit that is under way, between the other passes.
  Status finish_audit(const Pace& pace) { return run_audit(GcCoordinator::Wait::kBriefly, pace); }

  Result<ScrubReport> scrub(const Pace& pace, ScrubStart start = ScrubStart::kBeginning);
  // `about` is the DISK or DISK@SNAP for Usage::freed_by_delete, or is empty.
  Result<Usage> usage(const std::string& about, const Pace& pace);

  // Each pass notes here how it ended, whether a schedule or a command ran it.
  PassHealth& health() { return health_; }

 private:
  enum class Dedup : bool { kNo, kYes };
  // The stages of a whole pass. Plain garbage is collected first, since the other stages need free
  // space. Defragmenting comes before dedup, since it leaves deduplicated blocks alone.
  enum class Stage : uint8_t { kSeal, kFreeSpace, kDefragment, kDedup, kCollect, kDone };
  // How far tidying has got. A stage that has had its share of the work makes way for the next.
  struct Tidying {
    Stage stage = Stage::kSeal;
    uint64_t stage_bytes = 0;
    int stage_calls = 0;
    bool has_more = false;
    GcPass::Visited visited = {};
    PassReport report = {};
  };

  Result<std::unique_ptr<GcLease>> acquire_lease(GcCoordinator::Wait wait, const Pace& pace)
      VDISK_REQUIRES(pass_mutex_);
  Result<PassReport> commanded_pass(Dedup dedup, const Pace& pace);
  Result<PassReport> whole_pass(GcLease& lease, Dedup dedup, const Pace& pace);
  Status run_stage(Stage stage, const GcPass& pass, DiskMaintenance::Seal seal);
  Status defragment(const GcPass& pass, DiskMaintenance::Seal seal);
  bool is_turn_wanted(GcLease& lease) const {
    return is_turn_wanted() || lease.is_wanted_elsewhere();
  }
  Result<PassReport> tidy_from_stage(GcLease& lease, const Pace& pace, DiskMaintenance::Seal seal);
  Status collect(const GcPass& pass, const Reclaimer::Goal& goal);
  Status collect_in_format(const GcPass& pass, const Reclaimer::Goal& goal);
  void checkpoint_for(const GcPass& pass, DiskMaintenance::Seal seal);
  Result<vdiskmap::Format> settled_format(const GcPass& pass);
  Status run_audit(GcCoordinator::Wait wait, const Pace& pace);
  Result<bool> audit_step(const GcPass& pass);
  Status with_lease(GcCoordinator::Wait wait, const Pace& pace,
                    const std::function<Status(const GcPass&)>& work);
  GcPass pass_of(GcLease& lease, Effort effort, const Pace& pace, PassReport& report) {
    return {maps_, groups_, gc_, budget_, lease, effort, pace, report};
  }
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
  Reclaimer reclaimer_;
  Defragmenter defragmenter_;
  PassHealth health_{clock_};

  Mutex pass_mutex_;  // Held by the one pass of this node that may change the store.
  std::atomic<int> passes_waiting_ = 0;  // For pass_mutex_. tidy() gives way to them.
  std::atomic<std::optional<GcBacklog>> backlog_;
  std::atomic<bool> can_resume_tidying_ = false;
  // Only the pass that has pass_mutex_ uses these two.
  Tidying tidying_;
  uint64_t releases_collected_ = 0;
};

}  // namespace vdisk::blockdev
