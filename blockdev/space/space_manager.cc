#include "blockdev/space/space_manager.h"

#include <algorithm>

#include "base/text.h"
#include "blockdev/space/audit.h"
#include "blockdev/space/conversion.h"
#include "blockdev/space/dedup.h"
#include "blockdev/space/usage.h"
#include "vdiskmap/scrub_log.h"

namespace vdisk::blockdev {
namespace {

using Seal = DiskMaintenance::Seal;
using vdiskmap::Format;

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

// In format 2, a pass calls its pace in this way where it would lose no work by stopping.
bool may_give_way(uint64_t bytes, bool may_wait) { return bytes == 0 && may_wait; }

constexpr std::string_view kSkippedJournal = "gc skipped the journal of a disk that does not open";

bool has_lost_extents(const GroupAccounts& accounts) {
  return std::ranges::any_of(accounts.listed(),
                             [](const auto& entry) { return entry.second.has_lost_extents; });
}

// Makes the report say by how much the store has shrunk.
PassReport net_of_copies(PassReport report) {
  report.freed -= std::min(report.freed, report.moved + report.defragmented);
  return report;
}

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
      reclaimer_(maps, groups_, gc_, budget, options),
      defragmenter_(maps, seams, disks, budget, options.scattered_jumps) {}

// Finishes a conversion that is under way, and so returns either of the two versions.
Result<Format> SpaceManager::settled_format(const GcPass& pass) {
  const Format format = VDISK_TRY(maps_.format.get());
  if (format != Format::kConverting) return format;
  const GarbageBudget::Exemption exemption(budget_);
  reclaimer_.accounts().invalidate();
  VDISK_TRY(convert_to_version2(pass));
  if (VDISK_TRY(maps_.format.get()) == Format::kVersion2) return Format::kVersion2;
  return fail(Code::kBusy, "the store's metadata is being checked; try again");
}

// Data that a journal has overwritten counts as in use until the journal is checkpointed.
void SpaceManager::checkpoint_for(const GcPass& pass, Seal seal) {
  std::erase_if(pass.report.skipped,
                [](const Error& line) { return line.message.starts_with(kSkippedJournal); });
  for (const auto& disk : disks_.maintenance.checkpoint_all(seal)) {
    pass.report.skip(kSkippedJournal,
                     {Code::kCorrupt, fmt::format("{}: {}", quote(disk.name), disk.problem)});
  }
}

Status SpaceManager::collect_in_format(const GcPass& pass, const Reclaimer::Goal& goal) {
  const bool is_version1 = VDISK_TRY(settled_format(pass)) == Format::kVersion1;
  // In format 2, the disks whose garbage matters checkpoint by themselves. So a round does not wait
  // for them, unless the drives are nearly full.
  if (is_version1 ||
      groups_.free_space_for(SpacePriority::kData) < 4 * groups_.local_space().group_bytes())
    checkpoint_for(pass, is_version1 && pass.effort != Effort::kKeepUp ? Seal::kYes : Seal::kNo);
  if (is_version1)
    return collector_.run(pass.lease, pass.effort, budget_.checkpointed(), pass.pace, pass.report);
  backlog_ = GcBacklog::kWaiting;  // A round that fails is tried again, but not at once.
  backlog_ = VDISK_TRY(reclaimer_.run_round(pass, goal));
  return has_lost_extents(reclaimer_.accounts()) ? request_audit() : Status();
}

Status SpaceManager::collect(const GcPass& pass, const Reclaimer::Goal& goal) {
  const uint64_t changes = budget_.changes();
  // This round tries again what an earlier one skipped.
  std::erase_if(pass.report.skipped, [](const Error& line) {
    return line.message.starts_with("gc ") && !line.message.starts_with(kSkippedJournal);
  });
  WatchedPace watched(pass.pace);
  GcPass watched_pass = pass_of(pass.lease, pass.effort, watched.pace(), pass.report);
  watched_pass.visited = pass.visited;
  Status collected = collect_in_format(watched_pass, goal);
  // Even if gc could do nothing, writers go on until the drive refuses them. The exceptions are a
  // pass that has given way to another pass on this node, and a round that has paused, since the
  // next one is about to renew the budget.
  const bool has_yielded_here =
      collected.is(Code::kBusy) && watched.has_interrupted() && !pass.lease.is_wanted_elsewhere();
  if (!has_yielded_here && backlog() != GcBacklog::kReady) let_writers_go_on(changes);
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
    if (backlog() == GcBacklog::kReady) backlog_ = GcBacklog::kWaiting;
    if (lease.is(Code::kBusy)) reclaimer_.renew_from_stored_totals();
    let_writers_go_on(changes);
    return Failure(lease.error());
  }
  return run_and_note(Task::kCollect, pace, [&](const Pace& watched) -> Result<PassReport> {
    PassReport report;
    const uint64_t releases = budget_.releases();
    VDISK_TRY(collect(pass_of(**lease, Effort::kKeepUp, watched, report),
                      {.is_bounded = true, .empties_half_dead = releases != releases_collected_}));
    if (backlog() != GcBacklog::kReady) releases_collected_ = releases;
    return net_of_copies(std::move(report));
  });
}

Status SpaceManager::defragment(const GcPass& pass, Seal seal) {
  const auto free_space = [&] {
    checkpoint_for(pass, Seal::kNo);
    return collect(pass_of(pass.lease, Effort::kKeepUp, pass.pace, pass.report), {});
  };
  // The defragmenter calls its pace only between its steps.
  const Pace between_steps = [&](uint64_t bytes, bool may_wait) -> Status {
    if (bytes > 0) VDISK_TRY(pass.pace(bytes, may_wait));
    return pass.pace(0, may_wait);
  };
  VDISK_TRY(defragmenter_.run(between_steps, free_space, pass.report));
  // What it has written can be deduplicated and compressed only once that is sealed.
  if (pass.report.defragmented > 0) checkpoint_for(pass, seal);
  return {};
}

Status SpaceManager::run_stage(Stage stage, const GcPass& pass, Seal seal) {
  const GcPass keeping_up = pass_of(pass.lease, Effort::kKeepUp, pass.pace, pass.report);
  if (stage == Stage::kSeal) {
    checkpoint_for(pass, seal);
    return {};
  }
  if (stage == Stage::kFreeSpace) return collect(keeping_up, {});
  if (stage == Stage::kDefragment) return defragment(pass, seal);
  const bool is_version1 = VDISK_TRY(settled_format(pass)) == Format::kVersion1;
  if (stage == Stage::kDedup && is_version1) {
    checkpoint_for(pass, Seal::kNo);
    return deduplicate(mark_, maps_, groups_, gc_, options_, pass.pace, pass.report);
  }
  // If the groups that have work were too many to list, the stage goes on for as long as it gains.
  const auto gained = [&] { return pass.report.freed + pass.report.deduped; };
  for (std::optional<uint64_t> before; before != gained();) {
    before = gained();
    if (stage == Stage::kCollect) {
      VDISK_TRY(collect(pass, {}));
    } else {
      VDISK_TRY(reclaimer_.run_round(keeping_up, {.only_counts = true}));
      VDISK_TRY(deduplicate_new_groups(pass, reclaimer_.accounts(), options_));
    }
    if (!reclaimer_.accounts().has_overflowed()) break;
  }
  return {};
}

Result<PassReport> SpaceManager::whole_pass(GcLease& lease, Dedup dedup, const Pace& pace) {
  PassReport report;
  const GcPass pass = pass_of(lease, Effort::kThorough, pace, report);
  for (const Stage stage :
       {Stage::kSeal, Stage::kFreeSpace, Stage::kDefragment, Stage::kDedup, Stage::kCollect}) {
    if (stage != Stage::kDedup || dedup == Dedup::kYes)
      VDISK_TRY(run_stage(stage, pass, Seal::kYes));
  }
  for (bool has_more = has_lost_extents(reclaimer_.accounts()); has_more;)
    has_more = VDISK_TRY(audit_step(pass));
  // A second round frees what the first has only just let go of: a root that was pinned, or in
  // format 1 the source of a duplicate that was in another part of the store.
  VDISK_TRY(collect(pass, {}));
  VDISK_TRY(maps_.store.reclaim());
  return net_of_copies(std::move(report));
}

// A stage that never ran out of work would keep the others from their turns. So each ends after a
// share of its work, or after it has often given way, and the next tidying goes on with it.
Result<PassReport> SpaceManager::tidy_from_stage(GcLease& lease, const Pace& pace, Seal seal) {
  constexpr uint64_t kBytesInTurn = kGiB;
  constexpr int kCallsInTurn = 16;
  const bool has_turns = VDISK_TRY(maps_.format.get()) != Format::kVersion1;
  bool is_turn_over = false;
  const Pace counting = [&](uint64_t bytes, bool may_wait) -> Status {
    tidying_.stage_bytes += bytes;
    is_turn_over =
        has_turns && may_give_way(bytes, may_wait) && tidying_.stage_bytes > kBytesInTurn;
    return is_turn_over ? fail(Code::kBusy, "the stage's turn is over") : pace(bytes, may_wait);
  };
  while (tidying_.stage != Stage::kDone) {
    GcPass pass = pass_of(lease, Effort::kTidy, counting, tidying_.report);
    pass.visited = &tidying_.visited;
    const bool has_turn = !has_turns || ++tidying_.stage_calls <= kCallsInTurn;
    Status done = has_turn ? run_stage(tidying_.stage, pass, seal) : Status();
    // After a failure the next call starts over, so that no stage waits for ever behind this one.
    if (!done && !done.is(Code::kBusy)) tidying_ = {};
    if (!is_turn_over) VDISK_TRY(std::move(done));
    tidying_.has_more |= std::exchange(is_turn_over, false) || !has_turn;
    tidying_.stage_bytes = tidying_.stage_calls = 0;
    tidying_.stage = static_cast<Stage>(static_cast<uint8_t>(tidying_.stage) + 1);
  }
  can_resume_tidying_ = tidying_.has_more;
  // A group that could not be dealt with is tried again only once all the others have been.
  constexpr size_t kMostVisited = 65536;
  if (!tidying_.has_more || tidying_.visited.size() > kMostVisited) tidying_.visited.clear();
  Tidying next{.visited = std::move(tidying_.visited)};
  const PassReport report = std::exchange(tidying_, std::move(next)).report;
  VDISK_TRY(maps_.store.reclaim());
  return net_of_copies(report);
}

Result<PassReport> SpaceManager::tidy(const Pace& pace, Seal seal) {
  const MutexLock lock(pass_mutex_);
  can_resume_tidying_ = false;
  const auto lease = VDISK_TRY(acquire_lease(GcCoordinator::Wait::kBriefly, pace));
  // A mark phase is lost whenever it stops, so format 1 has no better place to give way than any.
  const bool stops_anywhere = VDISK_TRY(maps_.format.get()) == Format::kVersion1;
  // Each call works on some data, or passes this many places at which it could give way, first.
  int pauses_left = 16;
  const Pace yielding = [&](uint64_t bytes, bool may_wait) -> Status {
    const bool is_wanted = is_turn_wanted(*lease);
    if (bytes > 0) pauses_left = 0;
    if ((stops_anywhere || (may_give_way(bytes, may_wait) && --pauses_left < 0)) && is_wanted) {
      can_resume_tidying_ = !stops_anywhere && !lease->is_wanted_elsewhere();
      return fail(Code::kBusy, "another pass wants its turn");
    }
    return pace(bytes, may_wait && !is_wanted);
  };
  return run_and_note(Task::kTidy, yielding,
                      [&](const Pace& watched) { return tidy_from_stage(*lease, watched, seal); });
}

// The mark phase, or a round's barrier, fails with kBusy if a node comes or goes while it runs. The
// pass is then tried again.
Result<PassReport> SpaceManager::commanded_pass(Dedup dedup, const Pace& pace) {
  const GarbageBudget::Exemption exemption(budget_);
  ++passes_waiting_;
  const MutexLock lock(pass_mutex_);
  --passes_waiting_;
  for (int tries = 15;; clock_.sleep(std::chrono::seconds(1))) {
    const auto lease = VDISK_TRY(acquire_lease(GcCoordinator::Wait::kUntilFree, pace));
    WatchedPace outer(pace);
    auto report = run_and_note(Task::kTidy, outer.pace(), [&](const Pace& watched) {
      return whole_pass(*lease, dedup, watched);
    });
    if (!report.is(Code::kBusy) || outer.has_interrupted() || --tries == 0) return report;
    VDISK_TRY(pace(0, false));
  }
}

// Runs a short piece of work as a pass of its own. It does not rest while another pass waits.
Status SpaceManager::with_lease(GcCoordinator::Wait wait, const Pace& pace,
                                const std::function<Status(const GcPass&)>& work) {
  ++passes_waiting_;
  const MutexLock lock(pass_mutex_);
  --passes_waiting_;
  const auto lease = VDISK_TRY(acquire_lease(wait, pace));
  const Pace hurrying = [&](uint64_t bytes, bool may_wait) {
    return pace(bytes, may_wait && !is_turn_wanted(*lease));
  };
  PassReport report;
  return work(pass_of(*lease, Effort::kKeepUp, hurrying, report));
}

Result<bool> SpaceManager::audit_step(const GcPass& pass) {
  const GcPass keeping_up = pass_of(pass.lease, Effort::kKeepUp, pass.pace, pass.report);
  VDISK_TRY(collect(keeping_up, {.is_bounded = true}));
  return take_audit_step(pass, reclaimer_.accounts(), options_.pass_memory_bytes);
}

Status SpaceManager::run_audit(GcCoordinator::Wait wait, const Pace& pace) {
  const Format format = VDISK_TRY(maps_.format.get());
  bool has_more = format == Format::kConverting ||
                  (format == Format::kVersion2 &&
                   VDISK_TRY(read_audit_state(maps_.store)) != AuditState::kNone);
  while (has_more) {
    VDISK_TRY(with_lease(wait, pace, [&](const GcPass& pass) -> Status {
      has_more = VDISK_TRY(audit_step(pass));
      return {};
    }));
    // The mutex is not fair, so the passes that are waiting for it are let through first.
    if (passes_waiting_ > 0) clock_.sleep(std::chrono::milliseconds(1));
    VDISK_TRY(pace(0, true));
  }
  return {};
}

Status SpaceManager::request_audit() {
  if (VDISK_TRY(maps_.format.get()) != Format::kVersion2) return {};
  Status requested = blockdev::request_audit(maps_.store, AuditState::kRoutine);
  return requested.is(Code::kConflict) ? Status() : requested;  // Another node has just asked too.
}

Status SpaceManager::upgrade(const Pace& pace) {
  const auto attempt = [&]() -> Status {
    const Format format = VDISK_TRY(maps_.format.get());
    if (format == Format::kVersion2 &&
        VDISK_TRY(read_audit_state(maps_.store)) != AuditState::kForUpgrade)
      return {};
    // With the lease, no pass that has read the old format is still running.
    VDISK_TRY(with_lease(GcCoordinator::Wait::kUntilFree, pace, [&](const GcPass& pass) -> Status {
      VDISK_TRY(maps_.format.advance(Format::kConverting));
      return collect(pass, {});
    }));
    return run_audit(GcCoordinator::Wait::kUntilFree, pace);
  };
  for (int tries = 15;; clock_.sleep(std::chrono::seconds(1))) {
    Status upgraded = attempt();
    if (!upgraded.is(Code::kBusy) || --tries == 0) return upgraded;
    VDISK_TRY(pace(0, false));
  }
}

Result<ScrubReport> SpaceManager::scrub(const Pace& pace, ScrubStart start) {
  const auto broken = disks_.maintenance.checkpoint_all(Seal::kNo);
  ScrubReport report =
      VDISK_TRY(scrub_store(mark_, maps_, groups_, gc_, options_.pass_memory_bytes, pace, start));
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
  if (VDISK_TRY(maps_.format.get()) != Format::kVersion2) return measure_usage(mark_, id, pace);
  Forecast forecast(maps_, gc_.guards(), options_.pass_memory_bytes, pace);
  return add_up_usage(maps_, groups_, forecast, id);
}

}  // namespace vdisk::blockdev
