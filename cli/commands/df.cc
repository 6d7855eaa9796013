// 'vdisk df' measures the store's use of space.
#include "cli/framework/command.h"
#include "cli/framework/space_pass.h"
#include "cli/reports/report.h"
#include "vdiskmap/names.h"

namespace vdisk::cli {
namespace {

class DfCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Say where the store's space goes");
    syntax
        .operand("DISK[@SNAP]", ref_,
                 "Also say what deleting it would free; a disk counts with its snapshots")
        .optional();
    syntax.json_flag(json_);
  }

  Status run(const Config& config) const override {
    if (!ref_.empty()) VDISK_TRY(vdiskmap::Ref::parse(ref_));
    const auto usage = VDISK_TRY(run_pass(config, "measuring", [&](auto& store, const auto& pace) {
      return store.usage(ref_, pace);
    }));
    return print(render_usage(usage, ref_, json_));
  }

 private:
  std::string ref_;
  bool json_ = false;
};

}  // namespace

std::unique_ptr<Command> df_command() { return std::make_unique<DfCommand>(); }

}  // namespace vdisk::cli
