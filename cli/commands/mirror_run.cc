// 'vdisk mirror run' keeps copies of disks up to date in another store. node/mirror/mirror.h has
// the protocol.
#include <list>
#include <thread>

#include "base/clock.h"
#include "base/daemon_log.h"
#include "base/size.h"
#include "base/text.h"
#include "cli/framework/command.h"
#include "cli/framework/connect.h"
#include "cli/framework/remote_store.h"
#include "cli/reports/progress.h"

namespace vdisk::cli {
namespace {

class MirrorRunCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Update the copies at an interval, in the foreground", kTimesHelp);
    syntax.operand("DISK", given_.disks, "What to mirror; without any, the config file's mirrors")
        .optional();
    const Parameter to = syntax.option("--to", "COMMAND", given_.command,
                                       "Runs vdisk on the other store, like 'ssh HOST vdisk'");
    syntax
        .option("--name", "NAME", given_.name,
                "Tells apart a disk's mirrors; each target needs its own")
        .needs(to);
    syntax.option("--every", "TIME", given_.every, "The interval; default 1m").needs(to);
    syntax.flag("--once", once_, "Update them now, and end");
    syntax
        .option("--timeout", "TIME", given_.timeout,
                "Give up on a command that stands still; default 5m")
        .needs(to);
  }

  Status run(const Config& config) const override {
    const bool is_given = !given_.disks.empty() || !given_.command.empty();
    const auto mirrors = is_given ? std::vector{given_} : config.mirrors;
    if (mirrors.empty())
      return fail(
          Code::kInvalid,
          "there is nothing to mirror; give DISK and --to, or a [[mirror]] in the config file");
    for (const MirrorConfig& mirror : mirrors) VDISK_TRY(check_mirror(mirror));
    if (once_) {
      // Every mirror is tried, and the first error is returned.
      Status outcome;
      for (const MirrorConfig& mirror : mirrors) {
        if (Status updated = update(config, mirror); outcome) outcome = std::move(updated);
      }
      return outcome;
    }
    // The threads never end, so joining them waits until a signal ends the process.
    std::list<std::jthread> threads;
    for (const MirrorConfig& mirror : mirrors) {
      const std::chrono::seconds every = VDISK_TRY(parse_seconds(mirror.every));
      threads.emplace_back(
          [this, &config, &mirror, every] { keep_updating(config, mirror, every); });
    }
    return {};
  }

 private:
  // Updates a mirror's copies once. Each update connects anew and releases the store at its end, so
  // that a server can start between two updates.
  Status update(const Config& config, const MirrorConfig& mirror) const {
    RemoteStore target = VDISK_TRY(RemoteStore::make(mirror.command, mirror.timeout));
    Progress progress("Sending");
    if (once_) target.show(progress);
    const auto store = VDISK_TRY(connect(config, node::Role::kLong));
    const auto failures =
        VDISK_TRY(node::update_copies(store->control(), target, mirror.name, mirror.disks));
    if (failures.empty()) return {};
    const auto& [disk, error] = *failures.begin();
    return fail(Code::kIo, "disk {}{}: {}", quote(disk),
                failures.size() > 1 ? fmt::format(" and {} more", failures.size() - 1) : "",
                error.message);
  }

  // Updates the copies at an interval, and retries a failed update sooner, with a growing delay. It
  // logs an outcome only if that differs from the one before.
  [[noreturn]] void keep_updating(const Config& config, const MirrorConfig& mirror,
                                  std::chrono::seconds every) const {
    constexpr std::chrono::seconds kLongestRetry{30};
    const Clock& clock = Clock::system();
    std::string logged;
    for (std::chrono::seconds retry{1};;) {
      const auto began = clock.now();
      const Status updated = update(config, mirror);
      const std::string news = updated ? "its copies are up to date" : updated.error().message;
      if (news != std::exchange(logged, news)) {
        write_log(updated ? Severity::kInfo : Severity::kError,
                  fmt::format("mirror {}: {}", mirror.name, news));
      }
      clock.sleep(updated ? began + every - clock.now() : std::min(retry, every));
      retry = updated ? std::chrono::seconds(1) : std::min(2 * retry, kLongestRetry);
    }
  }

  MirrorConfig given_;
  bool once_ = false;
};

}  // namespace

std::unique_ptr<Command> mirror_run_command() { return std::make_unique<MirrorRunCommand>(); }

}  // namespace vdisk::cli
