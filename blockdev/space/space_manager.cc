#include "blockdev/space/space_manager.h"

#include <algorithm>

#include "base/text.h"
#include "blockdev/space/dedup.h"
#include "blockdev/space/scrub.h"
#include "blockdev/space/usage.h"
#include "vdiskmap/scrub_log.h"

namespace vdisk::blockdev {
namespace {

using Seal = DiskMaintenance::Seal;

// Passes calls on to a Pace, and remembers whether that has ended the pass.
class WatchedPace {
 public:
  explicit WatchedPace(const Pace& inner) : inner_(inner) {}
  WatchedPace(const WatchedPace&) = delete;

  const Pace& pace() const { return pace_; }
  bool has_interrupted() const { return has_interrupted_; }

 private:
  const Pace& inner_;
  bool has_interrupted_ = false;
  const Pace pace_ = [this](uint64_t bytes, bool may_wait) {
    Status paced = inner_(bytes, may_wait);
    has_interrupted_ = has_interrupted_ || !paced;
    return paced;
  };
};

// Called after a scrub has found no damage. It clears a task's trouble if all of that was about
// unreadable data. Any other trouble stays until the task's next run.
void forget_unreadable_data(PassHealth& health) {
  const auto is_about_reading = [](const std::string& line) {
    return line.find("skipped data that it cannot read") != std::string::npos;
  };
  for (const Task task : {Task::kCollect, Task::kTidy}) {
    const std::vector<std::string> lines = health.problems(task);
    if (!lines.empty() && std::ranges::all_of(lines, is_about_reading)) health.note(task, {});
  }
}

}  // namespace

SpaceManager::SpaceManager(vdiskmap::Maps& maps, const Seams& seams, Disks& disks,
                           GarbageBudget& budget, const Clock& clock, const Options& options)
    : maps_(maps),
      groups_(seams.groups),
      gc_(seams.gc),
      disks_(disks),
      budget_(budget),
      clock_(clock),
      options_(options),
      mark_(maps, groups_, gc_, options.pass_memory_bytes),
      collector_(mark_, maps, groups_, gc_, budget, options.garbage_slack),
      defragmenter_(maps, seams, disks, budget, options.scattered_jumps) {}

Status SpaceManager::collect_once(GcLease& lease, Effort effort, const Pace& pace,
                                  PassReport& report) {
  const uint64_t changes = budget_.changes();
  // This round tries again what an earlier one skipped.
  std::erase_if(report.skipped, [](const Error& line) { return line.message.starts_with("gc "); });
  // Data that a journal has overwritten counts as in use until the journal is checkpointed.
  const auto broken =
      disks_.maintenance.checkpoint_all(effort == Effort::kKeepUp ? Seal::kNo : Seal::kYes);
  for (const auto& disk : broken) {
    report.skip("gc skipped the journal of a disk that does not open",
                {Code::kCorrupt, fmt::format("{}: {}", quote(disk.name), disk.problem)});
  }
  WatchedPace watched(pace);
  Status collected = collector_.run(lease, effort, budget_.checkpointed(), watched.pace(), report);
  // Even if gc could do nothing, writers go on until the drive refuses them. The exception is a
  // pass that has given way to another pass on this node, since that one is about to renew the
  // budget.
  const bool has_yielded_here =
      collected.is(Code::kBusy) && watched.has_interrupted() && !lease.is_wanted_elsewhere();
  if (!has_yielded_here) let_writers_go_on(changes);
  return collected;
}

void SpaceManager::let_writers_go_on(uint64_t changes) {
  const uint64_t least =
      std::min(options_.garbage_slack / 8, groups_.local_space().group_bytes() / 4);
  budget_.grant_at_least(least, 2 * least);
  budget_.count_pass(changes);
}

// Runs a pass, and notes its outcome in health_. A pass that its pace interrupted tells nothing
// about the store, and is not noted.
Result<PassReport> SpaceManager::run_and_note(
    Task task, const Pace& pace, const std::function<Result<PassReport>(const Pace&)>& pass) {
  WatchedPace watched(pace);
  auto report = pass(watched.pace());
  if (report) {
    // A whole pass includes all that keep_up() does, so it clears that task's trouble too.
    if (task == Task::kTidy) health_.note(Task::kCollect, {});
    health_.note(task, report->skipped);
  } else if (!watched.has_interrupted()) {
    // Whatever keeps one pass from starting keeps them all. It is noted against kCollect, the
    // cheapest, which then finds out when the block has ended.
    const bool is_blocked =
        report.is(Code::kBusy) || report.is(Code::kUnavailable) || report.is(Code::kRefused);
    health_.note(is_blocked ? Task::kCollect : task,
                 {fail_in(is_blocked ? "gc is blocked" : "gc failed", report.error()).value()});
  }
  return report;
}

Result<std::unique_ptr<GcLease>> SpaceManager::acquire_lease(GcCoordinator::Wait wait,
                                                             const Pace& pace) {
  auto lease = gc_.acquire_lease(wait, pace);
  if (lease) return lease;
  const Status all_answer =
      lease.is(Code::kBusy) ? gc_.check_nodes_answer() : Status(Failure(lease.error()));
  // With all nodes present, another of them is running a pass, and reports on it.
  std::vector<Error> trouble;
  if (!all_answer) trouble.push_back(fail_in("gc is blocked", all_answer.error()).value());
  health_.note(Task::kCollect, std::move(trouble));
  return lease;
}

Result<PassReport> SpaceManager::keep_up(const Pace& pace) {
  ++passes_waiting_;
  const MutexLock lock(pass_mutex_);
  --passes_waiting_;
  const uint64_t changes = budget_.changes();
  const auto lease = acquire_lease(GcCoordinator::Wait::kBriefly, pace);
  if (!lease) {
    let_writers_go_on(changes);
    return Failure(lease.error());
  }
  return run_and_note(Task::kCollect, pace, [&](const Pace& watched) -> Result<PassReport> {
    PassReport report;
    VDISK_TRY(collect_once(**lease, Effort::kKeepUp, watched, report));
    report.freed -= std::min(report.freed, report.moved);
    return report;
  });
}

Result<PassReport> SpaceManager::whole_pass(GcLease& lease, Effort effort, Dedup dedup,
                                            const Pace& pace) {
  PassReport report;
  const auto free_space = [&] { return collect_once(lease, Effort::kKeepUp, pace, report); };
  disks_.maintenance.checkpoint_all(Seal::kYes);
  // Plain garbage is collected first, since the other steps need free space.
  VDISK_TRY(free_space());
  // Defragmenting comes before dedup, since it leaves shared blocks alone.
  VDISK_TRY(defragmenter_.run(pace, free_space, report));
  if (dedup == Dedup::kYes) {
    disks_.maintenance.checkpoint_all(Seal::kNo);
    VDISK_TRY(deduplicate(mark_, maps_, groups_, gc_, options_, pace, report));
  }
  VDISK_TRY(collect_once(lease, effort, pace, report));
  // If the store is marked in parts, a dedup source is freed only in the round after its
  // duplicates.
  if (effort == Effort::kThorough) VDISK_TRY(collect_once(lease, effort, pace, report));
  VDISK_TRY(maps_.store.reclaim());
  report.freed -= std::min(report.freed, report.moved + report.defragmented);
  return report;
}

Result<PassReport> SpaceManager::tidy(const Pace& pace) {
  const MutexLock lock(pass_mutex_);
  const auto lease = VDISK_TRY(acquire_lease(GcCoordinator::Wait::kBriefly, pace));
  const Pace yielding = [&](uint64_t bytes, bool may_wait) -> Status {
    if (passes_waiting_ > 0 || lease->is_wanted_elsewhere())
      return fail(Code::kBusy, "another pass wants its turn");
    return pace(bytes, may_wait);
  };
  return run_and_note(Task::kTidy, yielding, [&](const Pace& watched) {
    return whole_pass(*lease, Effort::kTidy, Dedup::kYes, watched);
  });
}

// The mark phase fails with kBusy if a node comes or goes while it runs. It is then tried again.
Result<PassReport> SpaceManager::commanded_pass(Dedup dedup, const Pace& pace) {
  const GarbageBudget::Exemption exemption(budget_);
  ++passes_waiting_;
  const MutexLock lock(pass_mutex_);
  --passes_waiting_;
  for (int tries = 15;; clock_.sleep(std::chrono::seconds(1))) {
    const auto lease = VDISK_TRY(acquire_lease(GcCoordinator::Wait::kUntilFree, pace));
    WatchedPace outer(pace);
    auto report = run_and_note(Task::kTidy, outer.pace(), [&](const Pace& watched) {
      return whole_pass(*lease, Effort::kThorough, dedup, watched);
    });
    if (!report.is(Code::kBusy) || outer.has_interrupted() || --tries == 0) return report;
    VDISK_TRY(pace(0, false));
  }
}

Result<ScrubReport> SpaceManager::scrub(const Pace& pace) {
  const auto broken = disks_.maintenance.checkpoint_all(Seal::kNo);
  ScrubReport report =
      VDISK_TRY(scrub_store(mark_, maps_, groups_, gc_, options_.pass_memory_bytes, pace));
  for (const auto& disk : broken) report.damage.push_back({disk.name, 0, disk.size, disk.problem});
  report.damaged_ranges += broken.size();
  // The report is returned even if the scrub cannot be recorded.
  const Status kept =
      vdiskmap::write_last_scrub(maps_.store, {clock_.unix_seconds(), report.damaged_ranges});
  if (!kept)
    report.warnings.push_back("status will not know of this scrub: " + kept.error().message);
  health_.note(Task::kScrub, {});
  if (report.damaged_ranges == 0) forget_unreadable_data(health_);
  return report;
}

Result<Usage> SpaceManager::usage(const std::string& about, const Pace& pace) {
  std::optional<ImageId> id;
  if (!about.empty()) id = VDISK_TRY(disks_.reports.stat(about)).id;
  disks_.maintenance.checkpoint_all(Seal::kNo);
  return measure_usage(mark_, id, pace);
}

}  // namespace vdisk::blockdev
