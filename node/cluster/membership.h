// A node's connections to its cluster: the replicated metastore, the calls to other nodes, and the
// server for their calls.
#pragma once

#include <memory>
#include <string>

#include "metastore/cluster/replicated_store.h"
#include "node/cluster/peer_listener.h"
#include "node/cluster/peer_monitor.h"
#include "node/cluster/peer_server.h"
#include "node/cluster/tcp_peers.h"
#include "node/folder/store_label.h"

namespace vdisk::node {

// Thread-safe.
class Membership {
 public:
  static Result<std::unique_ptr<Membership>> open(FileSystem& files, const std::string& folder,
                                                  const StoreLabel& label,
                                                  const metastore::ReplicatedStore::Node& node);

  metastore::ReplicatedStore& store() { return *store_; }
  Peers& peers() { return *peers_; }
  // Add all services before calling listen().
  RpcHandlers& handlers() { return handlers_; }
  Status listen();
  // What is wrong with the members' addresses. Call this only after listen().
  std::vector<std::string> address_problems() { return monitor_->problems(); }
  // Fails every call that is waiting, and returns once no other node is being served.
  void stop();

  // Does what Registry::edit does, but refuses an etcd that has gone back in time. It waits a few
  // seconds at most for this node to see the change.
  Result<metastore::frsm::Layout> edit_layout(
      const std::function<Status(metastore::frsm::Layout&)>& change);
  // Drains, removes or restores the node with that name or id. It returns once this node has seen
  // the change.
  Result<NodeId> set_standing(const std::string& name, metastore::frsm::MemberState standing,
                              bool force);
  // Writes this node's copy of the cluster's layout to an etcd that has lost it. It refuses if
  // another node has a later layout. Without `force`, it also refuses if a node does not answer
  // that may have a later one. With `force`, it calls `before_risk` in that case, and goes on.
  Status restore_layout(bool force, const std::function<Status()>& before_risk);

 private:
  Membership() = default;
  void await_epoch(metastore::frsm::Term epoch);

  metastore::ClusterAccess access_;
  std::unique_ptr<metastore::ReplicatedStore> store_;
  std::string address_;
  LocalPeer local_;
  Log peer_log_;
  RpcHandlers handlers_;
  std::unique_ptr<TcpPeers> peers_;
  std::unique_ptr<PeerServer> server_;
  std::unique_ptr<PeerListener> listener_;
  std::unique_ptr<PeerMonitor> monitor_;
};

}  // namespace vdisk::node
