// 'vdisk mirror promote' turns a mirror's read-only copy into the writable disk.
#include "base/text.h"
#include "cli/framework/advice.h"
#include "cli/framework/command.h"
#include "cli/framework/connect.h"
#include "cli/framework/remote_store.h"
#include "cli/reports/progress.h"
#include "vdiskmap/names.h"

namespace vdisk::cli {
namespace {

class MirrorPromoteCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Make this store's copy the disk", kTimesHelp);
    syntax.operand("DISK", disk_, "The copy");
    const Parameter from =
        syntax.option("--from", "COMMAND", source_command_,
                      "Runs vdisk on the source, which becomes the copy; nothing is lost");
    syntax.flag("--force", force_, "Without the source; its latest changes are lost")
        .excludes(from);
    syntax
        .option("--timeout", "TIME", timeout_, "Give up on a command that stands still; default 5m")
        .needs(from);
  }

  Status run(const Config& config) const override {
    VDISK_TRY(vdiskmap::check_name(disk_));
    if (!force_ && source_command_.empty()) {
      return fail(
          Code::kInvalid,
          "give --from COMMAND to fetch the source's last changes, or --force to do without");
    }
    auto source = RemoteStore::make(source_command_, timeout_);
    if (!source && !force_) return Failure(source.error());
    const auto store = VDISK_TRY(connect(config, node::Role::kLong));
    if (!VDISK_TRY(store->control().stat(disk_)).settings.read_only)
      return fail(Code::kRefused, "disk {} is writable already; promote a copy, in its own store",
                  quote(disk_));
    if (force_) return store->control().set(disk_, {.read_only = false});
    Progress progress("Fetching");
    source->show(progress);
    return add_store_to_rollback_advice(store->folder().path(),
                                        node::promote_copy(store->control(), *source, disk_));
  }

 private:
  std::string disk_;
  std::string source_command_;
  bool force_ = false;
  std::string timeout_ = MirrorConfig::kDefaultTimeout;
};

}  // namespace

std::unique_ptr<Command> mirror_promote_command() {
  return std::make_unique<MirrorPromoteCommand>();
}

}  // namespace vdisk::cli
