// What the commands under 'vdisk node' share.
#pragma once

#include <string>

#include "cli/framework/connect.h"
#include "cli/framework/syntax.h"

namespace vdisk::cli {

// The store's status, whose `cluster` is then set. kRefused if the store is not in a cluster.
Result<node::StoreStatus> cluster_status(node::Connection& store);

// The arguments and the action that 'vdisk node drain' and 'vdisk node remove' have in common.
class StandingChange {
 public:
  void declare(Syntax& syntax);

  // Gives the node that standing. Unless --no-wait was given, it then waits until a draining node
  // holds nothing, or until a leaving node has left the layout.
  Status apply(const Config& config, metastore::frsm::MemberState standing) const;

 private:
  std::string node_;
  bool force_ = false;
  bool no_wait_ = false;
};

}  // namespace vdisk::cli
