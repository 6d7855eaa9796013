// 'vdisk rename' gives a disk another name.
#include "cli/framework/command.h"
#include "cli/framework/connect.h"
#include "vdiskmap/names.h"

namespace vdisk::cli {
namespace {

class RenameCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Rename a disk, with its snapshots", kNamesHelp);
    syntax.operand("OLD", old_name_, "The disk");
    syntax.operand("NEW", new_name_, "Its new name");
  }

  Status run(const Config& config) const override {
    VDISK_TRY(vdiskmap::check_name(old_name_));
    VDISK_TRY(vdiskmap::check_name(new_name_));
    return with_store(config, [&](auto& store) { return store.rename(old_name_, new_name_); });
  }

 private:
  std::string old_name_;
  std::string new_name_;
};

}  // namespace

std::unique_ptr<Command> rename_command() { return std::make_unique<RenameCommand>(); }

}  // namespace vdisk::cli
