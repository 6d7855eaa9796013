#include "node/schedule.h"

#include <algorithm>

#include "vdiskmap/scrub_log.h"

namespace vdisk::node {
namespace {

using namespace std::chrono_literals;

constexpr auto kQuiet = 10s;
constexpr auto kLongWhile = 10min;
constexpr int64_t kScrubPeriod = std::chrono::seconds(std::chrono::days(30)).count();
// While clients are busy, a pass rests this many times as long as it works. Between passes that
// nothing forces, it rests as long whatever they do.
constexpr int kRest = 20;

bool has_moved(uint64_t& seen, uint64_t now) { return std::exchange(seen, now) != now; }

}  // namespace

Schedule::Schedule(Node& node)
    : node_(node),
      context_(node.disks().context()),
      overdue_tidy_(now() + kLongWhile),
      snapshotter_(node.disks()),
      keeping_up_(20ms, [this] { keep_up(); }),
      tidying_(250ms, [this] { tidy(); }),
      scrubbing_(1s, [this] { scrub(); }),
      snapshotting_(250ms, [this] { report("a scheduled snapshot", snapshotter_.tend()); }) {
  enforcement_.emplace(context_.budget);
  if (blockdev::Cluster* const cluster = node.cluster()) {
    limiting_.emplace(1s, [this] { node_.disks().traffic().update_used(); });
    tending_.emplace(100ms, [cluster] { cluster->tend(); });
    healing_.emplace(200ms,
                     [this, cluster] { report("a repair", cluster->heal(at_full_speed())); });
  }
}

Schedule::~Schedule() { stop(); }

void Schedule::stop() {
  stopping_ = true;
  enforcement_.reset();
}

template <typename T>
void Schedule::report(std::string_view pass, const Result<T>& result) {
  // Status says when nodes are missing.
  if (!result && !result.is(Code::kBusy) && !result.is(Code::kUnavailable))
    context_.log(fmt::format("{} failed: {}", pass, result.error().message));
}

bool Schedule::clients_are_busy(uint64_t& requests_seen) {
  return has_moved(requests_seen, context_.budget.requests()) || context_.others.are_busy();
}

blockdev::Pace Schedule::at_full_speed() {
  return [this](uint64_t, bool) { return stopping_ ? fail(Code::kBusy, "stopping") : Status(); };
}

blockdev::Pace Schedule::yielding() {
  return [this, requests = context_.budget.requests(), since = now()](uint64_t,
                                                                      bool may_wait) mutable {
    if (may_wait) {
      // Short enough not to hold up a pass that wants its turn.
      const auto rest = std::min<Time>((now() - since) * kRest, 200ms);
      if (clients_are_busy(requests)) context_.clock.sleep(rest);
      since = now();
    }
    return stopping_ ? fail(Code::kBusy, "stopping") : Status();
  };
}

void Schedule::keep_up() {
  const auto start = now();
  const uint64_t releases = context_.budget.releases();
  // Tidying collects its own garbage, and only clients are a reason to interrupt it.
  if (!has_moved(requests_kept_up_, context_.budget.requests()) && is_tidying_) return;
  if (!context_.budget.gc_is_due() && (releases == releases_seen_ || start < next_release_pass_))
    return;
  const auto collected = node_.space().keep_up(at_full_speed());
  report("gc", collected);
  if (!collected.is(Code::kBusy) && !collected.is(Code::kUnavailable)) releases_seen_ = releases;
  const auto end = now();
  next_release_pass_ = end + std::clamp<Time>((end - start) * kRest, 1s, kLongWhile);
}

void Schedule::tidy() {
  const auto start = now();
  if (clients_are_busy(requests_seen_)) last_request_ = start;
  const uint64_t changes = context_.budget.changes();
  if (changes == changes_tidied_ || start < next_tidy_ ||
      (start - last_request_ < kQuiet && start < overdue_tidy_)) {
    return;
  }
  is_tidying_ = true;
  const auto tidied = node_.space().tidy(yielding());
  is_tidying_ = false;
  report("tidying", tidied);
  const auto end = now();
  if (!tidied.is(Code::kBusy)) changes_tidied_ = changes;
  next_tidy_ = end + std::clamp<Time>((end - start) * kRest, kQuiet, kLongWhile);
  overdue_tidy_ = end + kLongWhile;
}

void Schedule::scrub() {
  if (now() < next_scrub_check_) return;
  next_scrub_check_ = now() + 1h;
  const auto last = vdiskmap::read_last_scrub(context_.maps.store);
  const int64_t today = context_.clock.unix_seconds();
  if (!last) return;
  // The period starts when the store is first served.
  if (!*last) report("scrub", vdiskmap::write_last_scrub(context_.maps.store, {today, 0}));
  if (!*last || std::abs(today - (*last)->finished) < kScrubPeriod) return;
  const auto scrubbed = node_.space().scrub(yielding());
  report("scrub", scrubbed);
  if (scrubbed && scrubbed->damaged_ranges > 0)
    context_.log("scrub found damage; 'vdisk scrub' says where");
}

}  // namespace vdisk::node
