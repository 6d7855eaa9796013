// 'vdisk scrub' verifies all stored data and maps, and reports any damage.
#include "base/text.h"
#include "cli/framework/command.h"
#include "cli/framework/space_pass.h"
#include "cli/reports/report.h"

namespace vdisk::cli {
namespace {

class ScrubCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Check all data and maps, now; exit 1 if there is damage");
    syntax.json_flag(json_);
  }

  Status run(const Config& config) const override {
    const auto report = VDISK_TRY(run_pass(
        config, "scrubbing", [](auto& store, const auto& pace) { return store.scrub(pace); }));
    VDISK_TRY(print(render_scrub(report, json_)));
    if (report.damage.empty()) return {};
    const blockdev::Damage& first = report.damage.front();
    return fail(Code::kCorrupt,
                "{} damaged range{}, the first in {} at offset {}; put back any drive or file that "
                "is named as the cause, and only if the damage stays, copy that range from a clone "
                "of a snapshot or from a backup",
                report.damaged_ranges, report.damaged_ranges == 1 ? "" : "s", quote(first.name),
                first.offset);
  }

 private:
  bool json_ = false;
};

}  // namespace

std::unique_ptr<Command> scrub_command() { return std::make_unique<ScrubCommand>(); }

}  // namespace vdisk::cli
