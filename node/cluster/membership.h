// A node's place in its cluster.
#pragma once

#include <memory>
#include <string>

#include "base/net/port.h"
#include "metastore/cluster/replicated_store.h"
#include "node/store_folder.h"

namespace vdisk::node {

// Thread-safe.
class Membership {
 public:
  static Result<std::unique_ptr<Membership>> open(FileSystem& files, const std::string& folder,
                                                  const StoreLabel& label,
                                                  const metastore::ReplicatedStore::Node& node);
  Membership(const Membership&) = delete;
  ~Membership();

  metastore::ReplicatedStore& store() { return *store_; }
  const metastore::ClusterAccess& access() const { return access_; }

  // By name or id. Returns once this node has seen the change.
  Result<NodeId> set_standing(const std::string& name, metastore::frsm::Standing standing,
                              bool force);
  // Gives an etcd that has lost the layout this node's. Refuses if another node has a later one,
  // and unless `force`, if one that may have does not answer.
  Status restore_layout(bool force);

 private:
  Membership() = default;

  metastore::ClusterAccess access_;
  std::unique_ptr<metastore::ReplicatedStore> store_;
  std::unique_ptr<Port> port_;
};

}  // namespace vdisk::node
