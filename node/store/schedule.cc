#include "node/store/schedule.h"

#include <algorithm>

#include "vdiskmap/scrub_log.h"

namespace vdisk::node {
namespace {

using namespace std::chrono_literals;

constexpr auto kQuiet = 10s;
constexpr auto kLongWhile = 10min;
constexpr int64_t kScrubPeriod = std::chrono::seconds(std::chrono::days(30)).count();
// While clients are busy, a pass rests this many times as long as it works. Between passes that
// nothing forces, the schedule rests in the same proportion whether or not clients are busy.
constexpr int kRest = 20;

bool has_moved(uint64_t& seen, uint64_t now) { return std::exchange(seen, now) != now; }

}  // namespace

Schedule::Schedule(Node& node)
    : node_(node),
      budget_(node.budget()),
      clock_(node.clock()),
      log_(node.options().log),
      health_(node.space().health()),
      overdue_tidy_(now() + kLongWhile),
      snapshotter_(node.disks(), node.maps(), clock_, node.seams().owners.self()),
      keeping_up_(20ms, [this] { keep_up(); }),
      tidying_(250ms, [this] { tidy(); }),
      scrubbing_(1s, [this] { scrub(); }),
      snapshotting_(250ms, [this] { take_snapshots(); }),
      logging_(250ms, [this] { health_.log_changes(log_); }) {
  enforcement_.emplace(budget_);
  for (Deployment::BackgroundTask& task : node.deployment().background_tasks()) {
    // The list is destroyed from its front, so the tasks end in the opposite order.
    deployment_tasks_.emplace_front(
        task.pause, [this, run = std::move(task.run)] { run(at_full_speed(), health_); });
  }
}

Schedule::~Schedule() { stop(); }

void Schedule::stop() {
  stopping_ = true;
  enforcement_.reset();
}

void Schedule::note(Task task, std::string_view what, const Status& outcome) {
  if (stopping_) return;
  std::vector<Error> trouble;
  if (!outcome) trouble.push_back(fail_in(what, outcome.error()).value());
  health_.note(task, std::move(trouble));
}

void Schedule::take_snapshots() {
  best_effort(snapshotter_.tend());  // Its health() keeps the failure until a later try succeeds.
  note(Task::kSnapshot, "a scheduled snapshot failed", snapshotter_.health());
}

bool Schedule::clients_are_busy(uint64_t& requests_seen) {
  return has_moved(requests_seen, budget_.requests()) || node_.seams().gc.are_other_nodes_busy();
}

blockdev::Pace Schedule::at_full_speed() {
  return [this](uint64_t, bool) { return stopping_ ? fail(Code::kBusy, "stopping") : Status(); };
}

blockdev::Pace Schedule::yielding() {
  return [this, requests = budget_.requests(), since = now()](uint64_t, bool may_wait) mutable {
    if (may_wait) {
      // Each rest is short, so that it does not hold up another pass that is waiting to run.
      const auto rest = std::min<Time>((now() - since) * kRest, 200ms);
      if (clients_are_busy(requests)) clock_.sleep(rest);
      since = now();
    }
    return stopping_ ? fail(Code::kBusy, "stopping") : Status();
  };
}

void Schedule::keep_up() {
  const auto start = now();
  const uint64_t releases = budget_.releases();
  // Tidying collects its own garbage, and only clients are a reason to interrupt it.
  if (!has_moved(requests_kept_up_, budget_.requests()) && is_tidying_) return;
  const bool has_work =
      releases != releases_seen_ || (health_.has_trouble(Task::kCollect) && !is_tidying_);
  if (!budget_.gc_is_due() && (!has_work || start < next_release_pass_)) return;
  const auto collected = node_.space().keep_up(at_full_speed());
  if (!collected.is(Code::kBusy) && !collected.is(Code::kUnavailable)) releases_seen_ = releases;
  const auto end = now();
  next_release_pass_ = end + std::clamp<Time>((end - start) * kRest, 1s, kLongWhile);
}

void Schedule::tidy() {
  const auto start = now();
  if (clients_are_busy(requests_seen_)) last_request_ = start;
  const uint64_t changes = budget_.changes();
  const bool is_due =
      changes != changes_tidied_ && (start - last_request_ >= kQuiet || start >= overdue_tidy_);
  if (start < next_tidy_ || !(is_due || health_.has_trouble(Task::kTidy))) return;
  is_tidying_ = true;
  const auto tidied = node_.space().tidy(yielding());
  is_tidying_ = false;
  const auto end = now();
  if (!tidied.is(Code::kBusy)) changes_tidied_ = changes;
  next_tidy_ = end + std::clamp<Time>((end - start) * kRest, kQuiet, kLongWhile);
  overdue_tidy_ = end + kLongWhile;
}

void Schedule::scrub() {
  if (now() < next_scrub_check_) return;
  const auto start = now();
  const Status scrubbed = scrub_if_due();
  note(Task::kScrub, "the monthly scrub failed", scrubbed);
  next_scrub_check_ =
      now() + (scrubbed ? Time(1h) : std::clamp<Time>((now() - start) * kRest, 2s, 1h));
}

Status Schedule::scrub_if_due() {
  const auto last = VDISK_TRY(vdiskmap::read_last_scrub(node_.maps().store));
  const int64_t today = clock_.unix_seconds();
  // The period starts when the store is first served.
  if (!last) return vdiskmap::write_last_scrub(node_.maps().store, {today, 0});
  if (std::abs(today - last->finished) < kScrubPeriod) return {};
  const blockdev::ScrubReport report = VDISK_TRY(node_.space().scrub(yielding()));
  if (report.damaged_ranges > 0) log_("scrub found damage; 'vdisk scrub' says where");
  if (!report.warnings.empty()) {
    log_(fmt::format("scrub has {} warnings, the first: {}", report.warnings.size(),
                     report.warnings.front()));
  }
  return {};
}

}  // namespace vdisk::node
