#include <algorithm>
#include <filesystem>
#include <thread>

#include "base/size.h"
#include "base/text.h"
#include "cli/commands/advice.h"
#include "cli/commands/commands.h"
#include "cli/commands/time_limit.h"
#include "cli/reports/report.h"

namespace vdisk::cli {
namespace {

using namespace std::chrono_literals;

// Why another node should not be stopped yet; empty if it may be.
std::string unsettled(const node::StoreStatus& status) {
  if (!status.serving) return "no server is running";
  if (!status.problems.empty()) return status.problems.front();
  if (!status.cluster) return "";
  const bool lags = std::ranges::any_of(status.cluster->members, [](const auto& member) {
    return !member.is_up || member.ranges_behind > 0;
  });
  return lags || status.cluster->moving + status.cluster->away > 0 ? "a node is catching up" : "";
}

// A store that cannot be asked still gets a report, for the scripts that read only that.
Report unanswered(const Arguments& arguments, const Error& error) {
  node::StoreStatus status;
  status.add_problem(node::Cause::kUnresponsive, error.message, node::Health::kFailed);
  // Resolving the path's links could hang too.
  std::error_code ignored;
  const std::string store = std::filesystem::absolute(arguments.store, ignored);
  return {render_status(store, status, arguments.json), Failure(error)};
}

// Delivers before it lets go of the store, which may hang.
void ask(const Arguments& arguments, const Deliver& deliver) {
  const auto options = options_of(arguments);
  const auto store = options ? node::Connection::open(arguments.store, node::Role::kBrief, *options,
                                                      {.silent = 12s, .stopped = 2s})
                             : Failure(options.error());
  if (store.is(Code::kBusy)) return deliver(unanswered(arguments, store.error()));
  const auto found = store ? (*store)->control().status() : Failure(store.error());
  if (!found) return deliver({"", Failure(found.error())});
  Report report{render_status((*store)->folder().path(), *found, arguments.json), {}};
  if (const std::string reason = unsettled(*found); !arguments.wait.empty() && !reason.empty()) {
    report.outcome =
        fail(Code::kUnavailable,
             "the store has not settled: {}; mend that, or wait longer if it is passing", reason);
  }
  deliver(report);
}

}  // namespace

Status status(const Arguments& arguments) {
  // Longer than the wait for a holder and then for its checks.
  constexpr auto kLimit = 20s;
  const auto wait = arguments.wait.empty() ? 0s : VDISK_TRY(parse_seconds(arguments.wait));
  const auto end = std::chrono::steady_clock::now() + wait;
  for (;; std::this_thread::sleep_for(200ms)) {
    const auto limit = std::max(
        kLimit, std::chrono::ceil<std::chrono::seconds>(end - std::chrono::steady_clock::now()));
    auto report =
        VDISK_TRY(run_within(limit, [&](const Deliver& deliver) { ask(arguments, deliver); }));
    if (!report) {
      report = unanswered(arguments,
                          {Code::kUnavailable,
                           fmt::format("store {} has not answered for {} s; see whether its file "
                                       "system, a drive or its server hangs",
                                       quote(arguments.store), limit.count())});
    }
    if (!report->outcome && std::chrono::steady_clock::now() < end) continue;
    VDISK_TRY(print(report->text));
    return report->outcome;
  }
}

Status add_drive(const Arguments& arguments) {
  const std::string folder = VDISK_TRY(absolute_path(arguments.path, "drive"));
  VDISK_TRY(check_not_kept_by_a_store(folder));
  return with_store(arguments, [&](auto& store) { return store.add_drive(folder); });
}

Status remove_drive(const Arguments& arguments) {
  const std::string folder = VDISK_TRY(absolute_path(arguments.path, "drive"));
  return with_store(arguments, [&](auto& store) { return store.remove_drive(folder); });
}

}  // namespace vdisk::cli
