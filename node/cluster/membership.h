// A node's place in its cluster.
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
  // To be filled before listen().
  Services& services() { return services_; }
  Status listen();
  // After listen(): what is wrong with the members' addresses.
  std::vector<std::string> address_problems() { return monitor_->problems(); }
  // Fails all that is waiting, and returns once no other node is being served.
  void stop();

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
  std::string address_;
  LocalPeer local_;
  Log peer_log_;
  Services services_;
  std::unique_ptr<TcpPeers> peers_;
  std::unique_ptr<PeerServer> server_;
  std::unique_ptr<PeerListener> listener_;
  std::unique_ptr<PeerMonitor> monitor_;
};

}  // namespace vdisk::node
