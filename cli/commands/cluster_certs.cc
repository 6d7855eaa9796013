// 'vdisk cluster certs' makes the TLS certificates with which a cluster's nodes trust each other.
#include "cli/framework/command.h"
#include "node/cluster/secrets.h"
#include "vdiskmap/names.h"

namespace vdisk::cli {
namespace {

class ClusterCertsCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Make certificates for nodes, in DIR/NAME");
    syntax.operand("DIR", path_, "Holds the cluster's authority, made if absent; keep it safe");
    syntax.operand("NAME", nodes_, "The nodes");
  }

  Status run(const Config& /*config*/) const override {
    for (const std::string& name : nodes_) VDISK_TRY(vdiskmap::check_name(name));
    const std::string folder = VDISK_TRY(absolute_path(path_, "folder"));
    return node::make_certificates(*make_posix_file_system(), folder, nodes_);
  }

 private:
  std::string path_;
  std::vector<std::string> nodes_;
};

}  // namespace

std::unique_ptr<Command> cluster_certs_command() { return std::make_unique<ClusterCertsCommand>(); }

}  // namespace vdisk::cli
