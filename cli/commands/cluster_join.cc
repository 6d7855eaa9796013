// 'vdisk cluster join' adds this store to an existing cluster.
#include "cli/framework/command.h"
#include "cli/framework/enrollment.h"

namespace vdisk::cli {
namespace {

class ClusterJoinCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Make a new store a node, or change a stopped node's settings");
    options_.declare(syntax);
    syntax.flag("--replace", replace_, "Remove the lost node that has this name or address");
  }

  Status run(const Config& config) const override {
    const node::Enrollment enrollment = VDISK_TRY(options_.read(config, replace_));
    return node::join_cluster(config.store, enrollment);
  }

 private:
  EnrollmentOptions options_;
  bool replace_ = false;
};

}  // namespace

std::unique_ptr<Command> cluster_join_command() { return std::make_unique<ClusterJoinCommand>(); }

}  // namespace vdisk::cli
