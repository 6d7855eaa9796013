#include "base/text.h"
#include "cli/commands/commands.h"
#include "cli/reports/progress.h"
#include "cli/reports/report.h"

namespace vdisk::cli {
namespace {

// Runs `pass(control, pace)` with its progress shown, and lets go of the store.
template <typename Pass>
auto run_pass(const Arguments& arguments, const char* doing, const Pass& pass)
    -> std::invoke_result_t<Pass, node::Control&, const blockdev::Pace&> {
  const auto store = VDISK_TRY(connect(arguments, node::Role::kLong));
  Progress progress(doing);
  uint64_t done = 0;
  return pass(store->control(), [&](uint64_t bytes, bool /*may_wait*/) {
    progress.update(done += bytes, std::nullopt);
    return Status();
  });
}

Status print_pass(const blockdev::PassReport& report, const Arguments& arguments) {
  for (const Error& line : report.skipped) warn(line.message);
  return print(render_pass(report, arguments.json));
}

}  // namespace

Status df(const Arguments& arguments) {
  if (!arguments.ref.empty()) VDISK_TRY(vdiskmap::Ref::parse(arguments.ref));
  const auto usage = VDISK_TRY(run_pass(arguments, "measuring", [&](auto& store, const auto& pace) {
    return store.usage(arguments.ref, pace);
  }));
  return print(render_usage(usage, arguments.ref, arguments.json));
}

Status gc(const Arguments& arguments) {
  const auto report = VDISK_TRY(run_pass(
      arguments, "collecting", [](auto& store, const auto& pace) { return store.gc(pace); }));
  return print_pass(report, arguments);
}

Status dedup(const Arguments& arguments) {
  const auto report = VDISK_TRY(run_pass(
      arguments, "deduplicating", [](auto& store, const auto& pace) { return store.dedup(pace); }));
  return print_pass(report, arguments);
}

Status scrub(const Arguments& arguments) {
  const auto report = VDISK_TRY(run_pass(
      arguments, "scrubbing", [](auto& store, const auto& pace) { return store.scrub(pace); }));
  VDISK_TRY(print(render_scrub(report, arguments.json)));
  if (report.damage.empty()) return {};
  const blockdev::Damage& first = report.damage.front();
  return fail(Code::kCorrupt,
              "{} damaged range{}, the first in {} at offset {}; put back any drive or file that "
              "is named as the cause, and only if the damage stays, copy that range from a clone "
              "of a snapshot or from a backup",
              report.damaged_ranges, report.damaged_ranges == 1 ? "" : "s", quote(first.name),
              first.offset);
}

}  // namespace vdisk::cli
