// 'vdisk list' prints a line for each disk.
#include "cli/framework/command.h"
#include "cli/framework/connect.h"
#include "cli/reports/report.h"

namespace vdisk::cli {
namespace {

class ListCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("List the disks");
    syntax.json_flag(json_);
  }

  Status run(const Config& config) const override {
    const auto disks = VDISK_TRY(with_store(config, [](auto& store) { return store.list(); }));
    return print(render_list(disks, json_));
  }

 private:
  bool json_ = false;
};

}  // namespace

std::unique_ptr<Command> list_command() { return std::make_unique<ListCommand>(); }

}  // namespace vdisk::cli
