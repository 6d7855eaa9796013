// 'vdisk cluster restore' writes the cluster's layout back into an etcd that has lost it.
#include "cli/framework/command.h"
#include "cli/framework/connect.h"

namespace vdisk::cli {
namespace {

class ClusterRestoreCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Rebuild a lost etcd from the nodes");
    syntax.flag("--force", force_, "Even if some nodes do not answer");
  }

  Status run(const Config& config) const override {
    return VDISK_TRY(connect(config))->control().restore_layout(force_);
  }

 private:
  bool force_ = false;
};

}  // namespace

std::unique_ptr<Command> cluster_restore_command() {
  return std::make_unique<ClusterRestoreCommand>();
}

}  // namespace vdisk::cli
