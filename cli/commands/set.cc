// 'vdisk set' changes a disk's settings, which vdiskmap/disk_settings.h declares.
#include "cli/framework/command.h"
#include "cli/framework/connect.h"
#include "cli/reports/disk_settings.h"
#include "vdiskmap/names.h"

namespace vdisk::cli {
namespace {

class SetCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Change a disk's settings");
    syntax.operand("DISK", disk_, "The disk");
    syntax.operand("KEY=VALUE", settings_, describe_disk_settings().c_str());
  }

  Status run(const Config& config) const override {
    VDISK_TRY(vdiskmap::check_name(disk_));
    const vdiskmap::SettingsChange change = VDISK_TRY(parse_settings(settings_));
    return with_store(config, [&](auto& store) { return store.set(disk_, change); });
  }

 private:
  std::string disk_;
  std::vector<std::string> settings_;
};

}  // namespace

std::unique_ptr<Command> set_command() { return std::make_unique<SetCommand>(); }

}  // namespace vdisk::cli
