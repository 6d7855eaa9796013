#include "blockdev/space/space.h"

#include "blockdev/space/dedup.h"
#include "blockdev/space/scrub.h"
#include "blockdev/space/usage.h"
#include "vdiskmap/scrub_log.h"

namespace vdisk::blockdev {

std::unique_lock<std::mutex> Space::take_turn() {
  ++waiting_;
  std::unique_lock lock(turn_);
  --waiting_;
  return lock;
}

Status Space::collect_once(Effort effort, const Pace& pace, PassReport& report) {
  const uint64_t written = context_.budget.written();
  const uint64_t changes = context_.budget.changes();
  // What a journal has replaced counts as in use until its checkpoint.
  disks_.checkpoint_all(effort == Effort::kKeepUp ? Disks::Seal::kNo : Disks::Seal::kYes);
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

Result<PassReport> Space::keep_up(const Pace& pace) {
  const auto turn = take_turn();
  const uint64_t changes = context_.budget.changes();
  const auto cluster_turn = context_.others.take_turn(Want::kIfFree, pace);
  if (!cluster_turn) {
    let_writers_go_on(changes);
    return Failure(cluster_turn.error());
  }
  PassReport report;
  VDISK_TRY(collect_once(Effort::kKeepUp, pace, report));
  report.freed -= std::min(report.freed, report.moved);
  return report;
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
  const Others::Scope cluster_turn = VDISK_TRY(context_.others.take_turn(Want::kIfFree, pace));
  return whole_pass(Effort::kTidy, Dedup::kYes, [&](uint64_t bytes, bool may_wait) -> Status {
    if (waiting_ > 0 || context_.others.is_turn_wanted())
      return fail(Code::kBusy, "another pass wants its turn");
    return pace(bytes, may_wait);
  });
}

// In a cluster, a node that comes or goes spoils a survey.
Result<PassReport> Space::commanded_pass(Dedup dedup, const Pace& pace) {
  const Budget::Exemption exemption(context_.budget);
  const auto turn = take_turn();
  for (int tries = context_.others.exist() ? 15 : 1;;
       context_.clock.sleep(std::chrono::seconds(1))) {
    const Others::Scope cluster_turn = VDISK_TRY(context_.others.take_turn(Want::kInsist, pace));
    auto report = whole_pass(Effort::kThorough, dedup, pace);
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
  best_effort(vdiskmap::write_last_scrub(context_.maps.store,
                                         {context_.clock.unix_seconds(), report.damaged_ranges}));
  return report;
}

Result<Usage> Space::usage(const std::string& about, const Pace& pace) {
  std::optional<ImageId> id;
  if (!about.empty()) id = VDISK_TRY(disks_.stat(about)).id;
  disks_.checkpoint_all(Disks::Seal::kNo);
  return measure_usage(context_, id, pace);
}

}  // namespace vdisk::blockdev
