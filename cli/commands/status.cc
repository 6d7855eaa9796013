// 'vdisk status' reports the store's health. It answers in a limited time, even if the store's
// file system or its server hangs.
#include <algorithm>
#include <filesystem>

#include "base/clock.h"
#include "base/size.h"
#include "base/text.h"
#include "cli/framework/command.h"
#include "cli/framework/connect.h"
#include "cli/framework/time_limit.h"
#include "cli/reports/report.h"

namespace vdisk::cli {
namespace {

using namespace std::chrono_literals;

// Why --wait must go on waiting, or empty if the store has settled. In a rolling restart, the next
// node may be stopped once this is empty.
std::string why_unsettled(const node::StoreStatus& status) {
  if (!status.serving) return "no server is running";
  if (!status.problems.empty()) return status.problems.front();
  if (!status.cluster) return "";
  const bool lags = std::ranges::any_of(status.cluster->members, [](const auto& member) {
    return !member.is_up || member.ranges_behind > 0;
  });
  return lags || status.cluster->moving + status.cluster->away > 0 ? "a node is catching up" : "";
}

class StatusCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Say whether the store is served, and healthy", kTimesHelp);
    syntax.option("--wait", "TIME", wait_,
                  "Until it is, and every node has caught up; else exit 1");
    syntax.json_flag(json_);
  }

  Status run(const Config& config) const override {
    // This is longer than ask() waits for the process that holds the store, plus the time that the
    // holder's health checks may take.
    constexpr auto kLimit = 20s;
    const auto wait = wait_.empty() ? 0s : VDISK_TRY(parse_seconds(wait_));
    const Clock& clock = Clock::system();
    const auto end = clock.now() + wait;
    for (;; clock.sleep(200ms)) {
      const auto limit =
          std::max(kLimit, std::chrono::ceil<std::chrono::seconds>(end - clock.now()));
      auto report =
          VDISK_TRY(run_within(limit, [&](const Deliver& deliver) { ask(config, deliver); }));
      if (!report) {
        report = failure_report(
            config, {Code::kUnavailable,
                     fmt::format("store {} has not answered for {} s; see whether its file "
                                 "system, a drive or its server hangs",
                                 quote(config.store), limit.count())});
      }
      if (!report->outcome && clock.now() < end) continue;
      VDISK_TRY(print(report->text));
      return report->outcome;
    }
  }

 private:
  // A store that does not answer still gets a report, for scripts that read only standard output.
  Report failure_report(const Config& config, const Error& error) const {
    node::StoreStatus status;
    status.add_problem(node::Cause::kUnresponsive, error.message, node::Health::kFailed);
    // This does not resolve the path's symbolic links, since that could hang too.
    std::error_code ignored;
    const std::string store = std::filesystem::absolute(config.store, ignored);
    return {render_status(store, status, json_), Failure(error)};
  }

  // Asks the store for its status. The report is delivered before the store is released, since
  // releasing it may hang.
  void ask(const Config& config, const Deliver& deliver) const {
    const auto options = node_options(config);
    const auto store = options ? node::Connection::open(config.store, node::Role::kBrief, *options,
                                                        {.silent = 12s, .stopped = 2s})
                               : Failure(options.error());
    if (store.is(Code::kBusy)) return deliver(failure_report(config, store.error()));
    const auto found = store ? (*store)->control().status() : Failure(store.error());
    if (!found) return deliver({"", Failure(found.error())});
    Report report{render_status((*store)->folder().path(), *found, json_), {}};
    if (const std::string reason = why_unsettled(*found); !wait_.empty() && !reason.empty()) {
      report.outcome =
          fail(Code::kUnavailable,
               "the store has not settled: {}; mend that, or wait longer if it is passing", reason);
    }
    deliver(report);
  }

  std::string wait_;
  bool json_ = false;
};

}  // namespace

std::unique_ptr<Command> status_command() { return std::make_unique<StatusCommand>(); }

}  // namespace vdisk::cli
