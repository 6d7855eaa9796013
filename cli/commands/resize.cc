// 'vdisk resize' grows or shrinks a disk.
#include "cli/framework/command.h"
#include "cli/framework/connect.h"
#include "cli/framework/values.h"
#include "vdiskmap/names.h"

namespace vdisk::cli {
namespace {

class ResizeCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Change a disk's size", kSizesHelp);
    syntax.operand("DISK", disk_, "The disk, which may be attached");
    syntax.operand("SIZE", size_, "The new size, or +SIZE to grow by that much");
    syntax.flag("--shrink", shrink_, "Allow a smaller size, discarding the rest");
  }

  Status run(const Config& config) const override {
    VDISK_TRY(vdiskmap::check_name(disk_));
    uint64_t size = VDISK_TRY(parse_disk_size(size_));
    return with_store(config, [&](node::Control& store) -> Status {
      if (size_.find('+') != std::string::npos) {
        size += VDISK_TRY(store.info(disk_)).size;
      }
      return store.resize(disk_, size, shrink_);
    });
  }

 private:
  std::string disk_;
  std::string size_;
  bool shrink_ = false;
};

}  // namespace

std::unique_ptr<Command> resize_command() { return std::make_unique<ResizeCommand>(); }

}  // namespace vdisk::cli
