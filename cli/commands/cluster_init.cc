// 'vdisk cluster init' makes a new cluster, with this store as its first node.
#include "cli/framework/command.h"
#include "cli/framework/enrollment.h"

namespace vdisk::cli {
namespace {

class ClusterInitCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Make this store, with its disks, a cluster's first node");
    options_.declare(syntax);
  }

  Status run(const Config& config) const override {
    const node::Enrollment enrollment = VDISK_TRY(options_.read(config, /*replace=*/false));
    return node::found_cluster(config.store, enrollment);
  }

 private:
  EnrollmentOptions options_;
};

}  // namespace

std::unique_ptr<Command> cluster_init_command() { return std::make_unique<ClusterInitCommand>(); }

}  // namespace vdisk::cli
