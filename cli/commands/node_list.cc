// 'vdisk node list' prints a line for each of the cluster's nodes.
#include "cli/framework/command.h"
#include "cli/framework/connect.h"
#include "cli/framework/membership.h"
#include "cli/reports/report.h"

namespace vdisk::cli {
namespace {

class NodeListCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("List the nodes, with what they lead and how far they lag");
    syntax.json_flag(json_);
  }

  Status run(const Config& config) const override {
    auto store = VDISK_TRY(connect(config));
    const node::StoreStatus status = VDISK_TRY(cluster_status(*store));
    store.reset();
    return print(render_nodes(status, json_));
  }

 private:
  bool json_ = false;
};

}  // namespace

std::unique_ptr<Command> node_list_command() { return std::make_unique<NodeListCommand>(); }

}  // namespace vdisk::cli
