#include "blockdev/space/space.h"

#include <algorithm>

#include "base/text.h"
#include "blockdev/space/dedup.h"
#include "blockdev/space/scrub.h"
#include "blockdev/space/usage.h"
#include "vdiskmap/scrub_log.h"

namespace vdisk::blockdev {
namespace {

// For when all data has been read without an error. Any other trouble waits for the next pass.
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

std::unique_lock<std::mutex> Space::take_turn() {
  ++waiting_;
  std::unique_lock lock(turn_);
  --waiting_;
  return lock;
}

Status Space::collect_once(Effort effort, const Pace& pace, PassReport& report) {
  const uint64_t written = context_.budget.written();
  const uint64_t changes = context_.budget.changes();
  // This round tries again what an earlier one skipped.
  std::erase_if(report.skipped, [](const Error& line) { return line.message.starts_with("gc "); });
  // What a journal has replaced counts as in use until its checkpoint.
  const std::vector<Info> broken =
      disks_.checkpoint_all(effort == Effort::kKeepUp ? Disks::Seal::kNo : Disks::Seal::kYes);
  for (const Info& disk : broken) {
    report.skip("gc skipped the journal of a disk that does not open",
                {Code::kCorrupt, fmt::format("{}: {}", quote(disk.name), disk.problem)});
  }
  Status collected = collect(context_, effort, written, pace, report);
  // Even if gc could do nothing, writers go on until the drive refuses them.
  if (!collected.is(Code::kBusy) || context_.others.exist()) let_writers_go_on(changes);
  return collected;
}

void Space::let_writers_go_on(uint64_t changes) {
  const uint64_t least =
      std::min(context_.options.garbage_slack / 8, context_.groups.room().group_bytes() / 4);
  context_.budget.grant_at_least(least, 2 * least);
  context_.budget.count_pass(changes);
}

// A pass that its pace interrupted tells nothing of the store, and is not noted.
Result<PassReport> Space::noted(Task task, const Pace& pace,
                                const std::function<Result<PassReport>(const Pace&)>& pass) {
  bool was_interrupted = false;
  auto report = pass([&](uint64_t bytes, bool may_wait) {
    Status paced = pace(bytes, may_wait);
    was_interrupted = was_interrupted || !paced;
    return paced;
  });
  if (report) {
    // A whole pass ends with all that a pass to keep up would do.
    if (task == Task::kTidy) health_.note(Task::kCollect, {});
    health_.note(task, report->skipped);
  } else if (!was_interrupted) {
    // What keeps one pass from starting keeps all, and the cheapest then finds out when that ends.
    const bool is_blocked =
        report.is(Code::kBusy) || report.is(Code::kUnavailable) || report.is(Code::kRefused);
    health_.note(is_blocked ? Task::kCollect : task,
                 {fail_in(is_blocked ? "gc is blocked" : "gc failed", report.error()).value()});
  }
  return report;
}

Result<Others::Scope> Space::take_cluster_turn(Want want, const Pace& pace) {
  auto turn = context_.others.take_turn(want, pace);
  if (turn) return turn;
  const Status attended =
      turn.is(Code::kBusy) ? context_.others.check_attendance() : Status(Failure(turn.error()));
  // With all nodes present, another of them is running a pass, and reports on it.
  std::vector<Error> trouble;
  if (!attended) trouble.push_back(fail_in("gc is blocked", attended.error()).value());
  health_.note(Task::kCollect, std::move(trouble));
  return turn;
}

Result<PassReport> Space::keep_up(const Pace& pace) {
  const auto turn = take_turn();
  const uint64_t changes = context_.budget.changes();
  const auto cluster_turn = take_cluster_turn(Want::kIfFree, pace);
  if (!cluster_turn) {
    let_writers_go_on(changes);
    return Failure(cluster_turn.error());
  }
  return noted(Task::kCollect, pace, [&](const Pace& watched) -> Result<PassReport> {
    PassReport report;
    VDISK_TRY(collect_once(Effort::kKeepUp, watched, report));
    report.freed -= std::min(report.freed, report.moved);
    return report;
  });
}

Result<PassReport> Space::whole_pass(Effort effort, Dedup dedup, const Pace& pace) {
  PassReport report;
  const auto make_room = [&] { return collect_once(Effort::kKeepUp, pace, report); };
  disks_.checkpoint_all(Disks::Seal::kYes);
  // What is plainly garbage goes first, since all the rest needs room.
  VDISK_TRY(make_room());
  // Before dedup, which would leave scattered blocks shared and so immovable.
  VDISK_TRY(defragmenter_.run(pace, make_room, report));
  if (dedup == Dedup::kYes) {
    disks_.checkpoint_all(Disks::Seal::kNo);
    VDISK_TRY(deduplicate(context_, pace, report));
  }
  VDISK_TRY(collect_once(effort, pace, report));
  // A store that is surveyed in parts frees a lender only in the round after its borrowers.
  if (effort == Effort::kThorough) VDISK_TRY(collect_once(effort, pace, report));
  VDISK_TRY(context_.maps.store.reclaim());
  report.freed -= std::min(report.freed, report.moved + report.defragmented);
  return report;
}

Result<PassReport> Space::tidy(const Pace& pace) {
  const std::lock_guard turn(turn_);
  const Others::Scope cluster_turn = VDISK_TRY(take_cluster_turn(Want::kIfFree, pace));
  const Pace yielding = [&](uint64_t bytes, bool may_wait) -> Status {
    if (waiting_ > 0 || context_.others.is_turn_wanted())
      return fail(Code::kBusy, "another pass wants its turn");
    return pace(bytes, may_wait);
  };
  return noted(Task::kTidy, yielding, [&](const Pace& watched) {
    return whole_pass(Effort::kTidy, Dedup::kYes, watched);
  });
}

// In a cluster, a node that comes or goes spoils a survey.
Result<PassReport> Space::commanded_pass(Dedup dedup, const Pace& pace) {
  const Budget::Exemption exemption(context_.budget);
  const auto turn = take_turn();
  for (int tries = context_.others.exist() ? 15 : 1;;
       context_.clock.sleep(std::chrono::seconds(1))) {
    const Others::Scope cluster_turn = VDISK_TRY(take_cluster_turn(Want::kInsist, pace));
    auto report = noted(Task::kTidy, pace, [&](const Pace& watched) {
      return whole_pass(Effort::kThorough, dedup, watched);
    });
    if (!report.is(Code::kBusy) || --tries == 0) return report;
    VDISK_TRY(pace(0, false));
  }
}

Result<ScrubReport> Space::scrub(const Pace& pace) {
  const std::vector<Info> broken = disks_.checkpoint_all(Disks::Seal::kNo);
  ScrubReport report = VDISK_TRY(scrub_store(context_, pace));
  for (const Info& disk : broken) report.damage.push_back({disk.name, 0, disk.size, disk.problem});
  report.damaged_ranges += broken.size();
  // The findings matter more than the note of them.
  const Status kept = vdiskmap::write_last_scrub(
      context_.maps.store, {context_.clock.unix_seconds(), report.damaged_ranges});
  if (!kept)
    report.warnings.push_back("status will not know of this scrub: " + kept.error().message);
  health_.note(Task::kScrub, {});
  if (report.damaged_ranges == 0) forget_unreadable_data(health_);
  return report;
}

Result<Usage> Space::usage(const std::string& about, const Pace& pace) {
  std::optional<ImageId> id;
  if (!about.empty()) id = VDISK_TRY(disks_.stat(about)).id;
  disks_.checkpoint_all(Disks::Seal::kNo);
  return measure_usage(context_, id, pace);
}

}  // namespace vdisk::blockdev
