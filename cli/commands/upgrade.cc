// 'vdisk upgrade' moves a store, or a whole cluster, to this release's format.
#include "cli/framework/command.h"
#include "cli/framework/space_pass.h"
#include "cli/reports/report.h"

namespace vdisk::cli {
namespace {

class UpgradeCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Move the store or cluster to this release's format, for good",
                    "Disks stay in use meanwhile. Older releases cannot open the store afterwards. "
                    "In a cluster, every node must be up and run this release.");
    syntax.json_flag(json_);
  }

  Status run(const Config& config) const override {
    const auto before = VDISK_TRY(run_pass(
        config, "upgrading", [](auto& store, const auto& pace) { return store.upgrade(pace); }));
    return print(render_upgrade(before, json_));
  }

 private:
  bool json_ = false;
};

}  // namespace

std::unique_ptr<Command> upgrade_command() { return std::make_unique<UpgradeCommand>(); }

}  // namespace vdisk::cli
