// 'vdisk dedup' runs a pass of deduplication now.
#include "cli/framework/command.h"
#include "cli/framework/space_pass.h"

namespace vdisk::cli {
namespace {

class DedupCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Store equal blocks once, and then gc, now");
    syntax.json_flag(json_);
  }

  Status run(const Config& config) const override {
    const auto report = VDISK_TRY(run_pass(
        config, "deduplicating", [](auto& store, const auto& pace) { return store.dedup(pace); }));
    return print_pass(report, json_);
  }

 private:
  bool json_ = false;
};

}  // namespace

std::unique_ptr<Command> dedup_command() { return std::make_unique<DedupCommand>(); }

}  // namespace vdisk::cli
