// 'vdisk mirror probe' tells a mirror's other side what this store has of some disks. RemoteStore
// runs it and reads its output. A store that does not exist yet counts as one with no disks.
#include "cli/framework/command.h"
#include "cli/framework/connect.h"
#include "cli/reports/report.h"
#include "vdiskmap/names.h"

namespace vdisk::cli {
namespace {

class MirrorProbeCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Describe disks to a mirror's other side, as JSON");
    syntax.operand("DISK", disks_, "Those that are absent are left out");
    syntax.json_flag(json_);
  }

  Status run(const Config& config) const override {
    for (const std::string& disk : disks_) VDISK_TRY(vdiskmap::check_name(disk));
    std::vector<blockdev::Info> found;
    if (const auto store = connect(config); store) {
      for (const std::string& disk : disks_) {
        auto info = (*store)->control().info(disk);
        if (!info.is(Code::kNotFound)) found.push_back(VDISK_TRY(std::move(info)));
      }
    } else if (!store.is(Code::kNotFound)) {
      return Failure(store.error());
    }
    return print(render_list(found, true));
  }

 private:
  std::vector<std::string> disks_;
  bool json_ = false;  // Accepted, but the output is JSON either way.
};

}  // namespace

std::unique_ptr<Command> mirror_probe_command() { return std::make_unique<MirrorProbeCommand>(); }

}  // namespace vdisk::cli
