// 'vdisk node remove' takes a node out of the cluster.
#include "cli/framework/command.h"
#include "cli/framework/membership.h"

namespace vdisk::cli {
namespace {

class NodeRemoveCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Drain a node, running or lost, and forget it");
    change_.declare(syntax);
  }

  Status run(const Config& config) const override {
    return change_.apply(config, metastore::frsm::MemberState::kLeaving);
  }

 private:
  StandingChange change_;
};

}  // namespace

std::unique_ptr<Command> node_remove_command() { return std::make_unique<NodeRemoveCommand>(); }

}  // namespace vdisk::cli
