// 'vdisk info' describes one disk or snapshot.
#include "cli/framework/command.h"
#include "cli/framework/connect.h"
#include "cli/reports/report.h"
#include "vdiskmap/names.h"

namespace vdisk::cli {
namespace {

class InfoCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Describe a disk and its snapshots, or a snapshot");
    syntax.operand("DISK[@SNAP]", ref_, "What to describe");
    syntax.json_flag(json_);
  }

  Status run(const Config& config) const override {
    VDISK_TRY(vdiskmap::Ref::parse(ref_));
    const auto found = VDISK_TRY(with_store(config, [&](auto& store) { return store.info(ref_); }));
    return print(render_info(found, json_));
  }

 private:
  std::string ref_;
  bool json_ = false;
};

}  // namespace

std::unique_ptr<Command> info_command() { return std::make_unique<InfoCommand>(); }

}  // namespace vdisk::cli
