// 'vdisk drive remove' makes the store forget a failed drive.
#include "cli/framework/command.h"
#include "cli/framework/connect.h"

namespace vdisk::cli {
namespace {

class DriveRemoveCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Forget a failed drive whose data has been rebuilt");
    syntax.operand("DIR", path_, "As 'vdisk status' names it");
  }

  Status run(const Config& config) const override {
    const std::string folder = VDISK_TRY(absolute_path(path_, "drive"));
    return with_store(config, [&](auto& store) { return store.remove_drive(folder); });
  }

 private:
  std::string path_;
};

}  // namespace

std::unique_ptr<Command> drive_remove_command() { return std::make_unique<DriveRemoveCommand>(); }

}  // namespace vdisk::cli
