#include "node/store/schedule.h"

#include <algorithm>

#include "vdiskmap/scrub_log.h"

namespace vdisk::node {
namespace {

using namespace std::chrono_literals;

constexpr auto kQuiet = 10s;
constexpr auto kLongWhile = 10min;
// In format 2, tidying starts after this long even if the clients are never quiet.
constexpr auto kTidyOverdue = 1min;
// In format 2 a round costs only what has changed, so a long one is no reason for a long rest.
constexpr auto kLongestRestOfReaper = 15s;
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
      tidied_at_(now()),
      sealed_at_(now()),
      snapshotter_(node.disks(), node.maps(), clock_, node.seams().owners.self()),
      keeping_up_(20ms, [this] { keep_up(); }),
      tidying_(250ms, [this] { tidy(); }),
      scrubbing_(1s, [this] { scrub(); }),
      auditing_(1s, [this] { audit(); }),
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
  using blockdev::GcBacklog;
  const auto start = now();
  const uint64_t releases = budget_.releases();
  const uint64_t changes = budget_.changes();
  const bool has_released = releases != releases_seen_;
  // Tidying collects its own garbage, and only clients and deletes are a reason to interrupt it.
  if (!has_moved(requests_kept_up_, budget_.requests()) && !has_released && is_tidying_) return;
  const std::optional<GcBacklog> backlog = node_.space().backlog();
  const bool has_work = has_released || (health_.has_trouble(Task::kCollect) && !is_tidying_);
  // Each checkpoint leaves map nodes for the reaper, even if it makes no other garbage.
  const bool has_roots_to_reap =
      backlog && (backlog == GcBacklog::kWaiting || changes != changes_kept_up_);
  const bool is_due = budget_.gc_is_due() || backlog == GcBacklog::kReady ||
                      (has_work && start >= next_release_pass_) ||
                      (has_roots_to_reap && start >= next_release_pass_ + kQuiet);
  if (!is_due) return;
  const auto collected = node_.space().keep_up(at_full_speed());
  if (!collected.is(Code::kBusy) && !collected.is(Code::kUnavailable)) {
    releases_seen_ = releases;
    changes_kept_up_ = changes;
  }
  const auto end = now();
  const Time longest = node_.space().backlog() ? Time(kLongestRestOfReaper) : Time(kLongWhile);
  next_release_pass_ = end + std::clamp<Time>((end - start) * kRest, 1s, longest);
}

void Schedule::tidy() {
  using Seal = blockdev::DiskMaintenance::Seal;
  const auto start = now();
  if (clients_are_busy(requests_seen_)) last_request_ = start;
  const uint64_t changes = budget_.changes();
  // Sealing the open groups of busy disks leaves small groups, so that is done less often.
  const bool seals = start - last_request_ >= kQuiet || start - sealed_at_ >= kLongWhile;
  const bool is_overdue = node_.space().backlog() && start - tidied_at_ >= kTidyOverdue;
  const bool is_due = changes != changes_tidied_ && (seals || is_overdue);
  if (start < next_tidy_ || !(is_due || changes_being_tidied_ || health_.has_trouble(Task::kTidy)))
    return;
  if (!changes_being_tidied_) {
    changes_being_tidied_ = changes;
    is_sealing_ = seals || !is_due;
  }
  is_tidying_ = true;
  const auto tidied = node_.space().tidy(yielding(), is_sealing_ ? Seal::kYes : Seal::kNo);
  is_tidying_ = false;
  const auto end = now();
  // Tidying that has given way goes on as soon as it can, however busy the clients are.
  if (tidied.is(Code::kBusy)) {
    next_tidy_ = node_.space().can_resume_tidying() ? end : end + kQuiet;
    return;
  }
  if (is_sealing_) sealed_at_ = end;
  if (node_.space().can_resume_tidying()) {
    is_sealing_ = seals;
  } else {
    if (is_sealing_) changes_tidied_ = changes_being_tidied_;
    changes_being_tidied_.reset();
  }
  const Time longest = node_.space().backlog() ? Time(kLongestRestOfReaper) : Time(kLongWhile);
  next_tidy_ = end + std::clamp<Time>((end - start) * kRest, kQuiet, longest);
  tidied_at_ = end;
}

void Schedule::audit() {
  if (now() < next_audit_check_) return;
  const auto start = now();
  const Status audited = node_.space().finish_audit(yielding());
  // If another node has the GcLease, it may be running the audit, and then reports on that.
  if (!audited.is(Code::kBusy) && !audited.is(Code::kUnavailable))
    note(Task::kAudit, "the audit of gc failed", audited);
  next_audit_check_ =
      now() +
      (audited ? Time(kQuiet) : std::clamp<Time>((now() - start) * kRest, kQuiet, kLongWhile));
}

void Schedule::scrub() {
  if (now() < next_scrub_check_) return;
  const auto start = now();
  const Status scrubbed = scrub_if_due();
  // Another node has gone on with the same scrub, and reports on it.
  if (!scrubbed.is(Code::kBusy)) note(Task::kScrub, "the monthly scrub failed", scrubbed);
  next_scrub_check_ =
      now() + (scrubbed ? Time(1h) : std::clamp<Time>((now() - start) * kRest, 2s, 1h));
}

Status Schedule::scrub_if_due() {
  const auto last = VDISK_TRY(vdiskmap::read_last_scrub(node_.maps().store));
  const int64_t today = clock_.unix_seconds();
  // The period starts when the store is first served.
  if (!last) return vdiskmap::write_last_scrub(node_.maps().store, {today, 0});
  if (std::abs(today - last->finished) < kScrubPeriod) return {};
  const blockdev::ScrubReport report =
      VDISK_TRY(node_.space().scrub(yielding(), blockdev::ScrubStart::kSavedPlace));
  if (report.damaged_ranges > 0) log_("scrub found damage; 'vdisk scrub' says where");
  if (!report.warnings.empty()) {
    log_(fmt::format("scrub has {} warnings, the first: {}", report.warnings.size(),
                     report.warnings.front()));
  }
  return node_.space().request_audit();
}

}  // namespace vdisk::node
