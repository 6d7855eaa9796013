// 'vdisk mount' shows the disks and snapshots as files, through FUSE.
#include "fuse/mount.h"
#include "cli/framework/advice.h"
#include "cli/framework/command.h"
#include "cli/framework/connect.h"

namespace vdisk::cli {
namespace {

class MountCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Show all disks and snapshots as files, until Ctrl-C");
    syntax.operand("DIR", folder_, "An empty folder");
  }

  Status run(const Config& config) const override {
    VDISK_TRY(check_not_store_file(folder_));
    return fuse::mount(config.store, folder_, VDISK_TRY(node_options(config)));
  }

 private:
  std::string folder_;
};

}  // namespace

std::unique_ptr<Command> mount_command() { return std::make_unique<MountCommand>(); }

}  // namespace vdisk::cli
