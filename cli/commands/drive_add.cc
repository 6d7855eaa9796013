// 'vdisk drive add' gives the store one more folder for its data.
#include "cli/framework/advice.h"
#include "cli/framework/command.h"
#include "cli/framework/connect.h"

namespace vdisk::cli {
namespace {

class DriveAddCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Spread new data over one more drive");
    syntax.operand("DIR", path_, "An empty or new folder on the drive's file system");
  }

  Status run(const Config& config) const override {
    const std::string folder = VDISK_TRY(absolute_path(path_, "drive"));
    VDISK_TRY(check_not_store_file(folder));
    return with_store(config, [&](auto& store) { return store.add_drive(folder); });
  }

 private:
  std::string path_;
};

}  // namespace

std::unique_ptr<Command> drive_add_command() { return std::make_unique<DriveAddCommand>(); }

}  // namespace vdisk::cli
