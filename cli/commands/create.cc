// 'vdisk create' makes an empty disk, and the store too if there is none yet.
#include "cli/framework/command.h"
#include "cli/framework/connect.h"
#include "cli/framework/values.h"
#include "vdiskmap/names.h"

namespace vdisk::cli {
namespace {

class CreateCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Make an empty, thin disk", kSizesHelp);
    syntax.operand("DISK", disk_, "Its name");
    syntax.operand("SIZE", size_, "Its size");
  }

  Status run(const Config& config) const override {
    VDISK_TRY(vdiskmap::check_name(disk_));
    const uint64_t size = VDISK_TRY(parse_disk_size(size_));
    const auto store = VDISK_TRY(connect(config, node::Role::kBrief, IfAbsent::kCreate));
    return store->control().create(disk_, size);
  }

 private:
  std::string disk_;
  std::string size_;
};

}  // namespace

std::unique_ptr<Command> create_command() { return std::make_unique<CreateCommand>(); }

}  // namespace vdisk::cli
