// 'vdisk clone' makes a new disk from a disk or a snapshot, without copying its data.
#include "cli/framework/command.h"
#include "cli/framework/connect.h"
#include "vdiskmap/names.h"

namespace vdisk::cli {
namespace {

class CloneCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Make a writable copy that shares its data", kNamesHelp);
    syntax.operand("DISK[@SNAP]", source_, "What to copy");
    syntax.operand("NEW", new_name_, "The new disk's name");
    syntax.flag("--salvage", salvage_, "Copy a disk that does not open, without its latest writes");
  }

  Status run(const Config& config) const override {
    VDISK_TRY(vdiskmap::Ref::parse(source_));
    VDISK_TRY(vdiskmap::check_name(new_name_));
    return with_store(config, [&](auto& store) {
      return salvage_ ? store.salvage(source_, new_name_) : store.clone(source_, new_name_);
    });
  }

 private:
  std::string source_;
  std::string new_name_;
  bool salvage_ = false;
};

}  // namespace

std::unique_ptr<Command> clone_command() { return std::make_unique<CloneCommand>(); }

}  // namespace vdisk::cli
