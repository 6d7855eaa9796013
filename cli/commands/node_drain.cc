// 'vdisk node drain' empties a node, which stays a member of the cluster.
#include "cli/framework/command.h"
#include "cli/framework/membership.h"

namespace vdisk::cli {
namespace {

class NodeDrainCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Move all that a node holds to the others");
    syntax.flag("--undo", undo_, "Let it hold data again");
    change_.declare(syntax);
  }

  Status run(const Config& config) const override {
    using metastore::frsm::MemberState;
    return change_.apply(config, undo_ ? MemberState::kIn : MemberState::kDraining);
  }

 private:
  bool undo_ = false;
  StandingChange change_;
};

}  // namespace

std::unique_ptr<Command> node_drain_command() { return std::make_unique<NodeDrainCommand>(); }

}  // namespace vdisk::cli
