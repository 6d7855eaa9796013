// 'vdisk gc' runs a pass of garbage collection now. See docs/internals/gc.md.
#include "cli/framework/command.h"
#include "cli/framework/space_pass.h"

namespace vdisk::cli {
namespace {

class GcCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Defragment, compress and give back unused space, now");
    syntax.json_flag(json_);
  }

  Status run(const Config& config) const override {
    const auto report = VDISK_TRY(run_pass(
        config, "collecting", [](auto& store, const auto& pace) { return store.gc(pace); }));
    return print_pass(report, json_);
  }

 private:
  bool json_ = false;
};

}  // namespace

std::unique_ptr<Command> gc_command() { return std::make_unique<GcCommand>(); }

}  // namespace vdisk::cli
