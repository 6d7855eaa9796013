#include "cli/commands/commands.h"

#include <list>
#include <set>
#include <thread>

#include "base/daemon_log.h"
#include "base/size.h"
#include "base/text.h"
#include "cli/commands/advice.h"
#include "cli/commands/remote_store.h"
#include "cli/reports/render.h"
#include "cli/reports/report.h"
#include "node/backup/series.h"

namespace vdisk::cli {
namespace {

using std::chrono::steady_clock;

Result<RemoteStore> reach(const MirrorArguments& mirror) {
  if (mirror.command.find_first_not_of(" \t\n") == std::string::npos)
    return fail(Code::kInvalid,
                "no command reaches the other store; give one like 'ssh HOST vdisk'");
  return RemoteStore(mirror.command, VDISK_TRY(parse_seconds(mirror.timeout)));
}

// The store is let go of in between, so that a server can start.
Status update(const Arguments& arguments, const MirrorArguments& mirror) {
  RemoteStore target = VDISK_TRY(reach(mirror));
  Progress progress("Sending");
  if (arguments.mirror.once) target.show(progress);
  const auto store = VDISK_TRY(connect(arguments, node::Role::kLong));
  const auto failures =
      VDISK_TRY(node::update_copies(store->control(), target, mirror.name, mirror.disks));
  if (failures.empty()) return {};
  const auto& [disk, error] = *failures.begin();
  return fail(Code::kIo, "disk {}{}: {}", quote(disk),
              failures.size() > 1 ? fmt::format(" and {} more", failures.size() - 1) : "",
              error.message);
}

// Says only what has changed.
[[noreturn]] void keep_updating(const Arguments& arguments, const MirrorArguments& mirror,
                                std::chrono::seconds every) {
  constexpr std::chrono::seconds kLongestRetry{30};
  std::string said;
  for (std::chrono::seconds retry{1};;) {
    const auto began = steady_clock::now();
    const Status updated = update(arguments, mirror);
    const std::string news = updated ? "its copies are up to date" : updated.error().message;
    if (news != std::exchange(said, news)) {
      write_log(updated ? Severity::kInfo : Severity::kError,
                fmt::format("mirror {}: {}", mirror.name, news));
    }
    std::this_thread::sleep_until(updated ? began + every
                                          : steady_clock::now() + std::min(retry, every));
    retry = updated ? std::chrono::seconds(1) : std::min(2 * retry, kLongestRetry);
  }
}

}  // namespace

Status check_mirror(const MirrorArguments& mirror) {
  constexpr size_t kLongestName = 64;
  constexpr size_t kMostDisks = vdiskmap::SnapshotCatalog::kMaxAtOnce;
  VDISK_TRY(vdiskmap::check_name(mirror.name));
  if (mirror.name.size() > kLongestName)
    return fail(Code::kInvalid, "a mirror's name has at most {} characters", kLongestName);
  VDISK_TRY(reach(mirror));
  VDISK_TRY(parse_seconds(mirror.every));
  for (const std::string& disk : mirror.disks) VDISK_TRY(vdiskmap::check_name(disk));
  const size_t count = std::set(mirror.disks.begin(), mirror.disks.end()).size();
  if (count > 0 && count <= kMostDisks && count == mirror.disks.size()) return {};
  return fail(Code::kInvalid, "give a mirror 1 to {} disks, each once", kMostDisks);
}

Status run_mirror(const Arguments& arguments) {
  const bool is_given = !arguments.mirror.disks.empty() || !arguments.mirror.command.empty();
  const auto mirrors = is_given ? std::vector{arguments.mirror} : arguments.mirrors;
  if (mirrors.empty())
    return fail(
        Code::kInvalid,
        "there is nothing to mirror; give DISK and --to, or a [[mirror]] in the config file");
  for (const MirrorArguments& mirror : mirrors) VDISK_TRY(check_mirror(mirror));
  if (arguments.mirror.once) {
    Status outcome;
    for (const MirrorArguments& mirror : mirrors) {
      if (Status updated = update(arguments, mirror); outcome) outcome = std::move(updated);
    }
    return outcome;
  }
  std::list<std::jthread> threads;
  for (const MirrorArguments& mirror : mirrors)
    threads.emplace_back(keep_updating, arguments, mirror, VDISK_TRY(parse_seconds(mirror.every)));
  return {};
}

Status mirror_status(const Arguments& arguments) {
  const auto disks = VDISK_TRY(VDISK_TRY(connect(arguments))->control().list());
  const int64_t now = SystemClock().unix_seconds();
  Json json = Json::array();
  Table rows{{"DISK", "MIRROR", "ROLE", "LAG", "SNAPSHOT"}};
  for (const node::MirrorState& state : node::mirrors_of(disks)) {
    const char* const role = state.is_copy ? "copy" : "source";
    json.push_back({{"disk", state.disk},
                    {"mirror", state.mirror},
                    {"role", role},
                    {"lag_seconds", state.lag(now)},
                    {"snapshot", state.snapshot.empty() ? Json() : Json(state.snapshot)}});
    rows.push_back({state.disk, state.mirror, role, fmt::format("{} s", state.lag(now)),
                    state.snapshot.empty() ? "none has arrived yet" : state.snapshot});
  }
  return print(arguments.json ? render(json) : render(rows));
}

Status promote(const Arguments& arguments) {
  VDISK_TRY(vdiskmap::check_name(arguments.name));
  if (!arguments.force && arguments.mirror.command.empty()) {
    return fail(Code::kInvalid,
                "give --from COMMAND to fetch the source's last changes, or --force to do without");
  }
  auto source = reach(arguments.mirror);
  if (!source && !arguments.force) return Failure(source.error());
  const auto store = VDISK_TRY(connect(arguments, node::Role::kLong));
  if (!VDISK_TRY(store->control().stat(arguments.name)).settings.read_only)
    return fail(Code::kRefused, "disk {} is writable already; promote a copy, in its own store",
                quote(arguments.name));
  if (arguments.force) return store->control().set(arguments.name, {.read_only = false});
  Progress progress("Fetching");
  source->show(progress);
  return aim_rollback_at(store->folder().path(),
                         node::take_over(store->control(), *source, arguments.name));
}

Status probe(const Arguments& arguments) {
  for (const std::string& disk : arguments.refs) VDISK_TRY(vdiskmap::check_name(disk));
  std::vector<blockdev::Info> found;
  if (const auto store = connect(arguments); store) {
    for (const std::string& disk : arguments.refs) {
      auto info = (*store)->control().info(disk);
      if (!info.is(Code::kNotFound)) found.push_back(VDISK_TRY(std::move(info)));
    }
  } else if (!store.is(Code::kNotFound)) {
    return Failure(store.error());
  }
  return print(render_list(found, true));
}

}  // namespace vdisk::cli
