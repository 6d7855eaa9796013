// Calls to other nodes over TCP. Each call takes a connection of its own from a pool. So it needs
// no switch between threads, and waits behind no other call.
#pragma once

#include <atomic>
#include <map>

#include "base/clock.h"
#include "base/ticker.h"
#include "metastore/cluster/replicated_store.h"
#include "node/cluster/own_calls.h"
#include "node/cluster/peer_dial.h"

namespace vdisk::node {

class TcpPeers final : public Peers {
 public:
  // Which nodes are up is taken from the heartbeats of `store`.
  TcpPeers(LocalPeer self, metastore::ReplicatedStore& store, const RpcHandlers& handlers);

  NodeId self() const override { return self_.node; }
  uint64_t epoch() override { return epoch_; }
  std::shared_ptr<const std::vector<PeerState>> members() override;
  std::unique_ptr<Call> start(NodeId to, const PeerRequest& request,
                              std::chrono::milliseconds timeout) override;

  // How many times this node has started.
  uint64_t incarnation();
  // Fails every call to another node, now and from now on, and waits for those to this node.
  void interrupt();

 private:
  class RemoteCall;
  struct Idle {
    Socket socket;
    Clock::Time since;
  };
  // The connections to one node that no call is using.
  struct Pool {
    std::string name;
    bool is_silent = false;
    std::vector<Idle> idle;  // The latest last.
  };

  void refresh();
  Status check_reachable(NodeId node);
  Result<Socket> connect(NodeId to, const Socket::WaitCheck& patience);
  std::optional<Socket> take_idle(NodeId to);
  void return_to_pool(NodeId to, Socket socket);

  const LocalPeer self_;
  metastore::ReplicatedStore& store_;
  std::atomic<bool> is_interrupted_ = false;
  std::atomic<uint64_t> epoch_ = 0;
  Mutex mutex_;
  std::shared_ptr<const std::vector<PeerState>> members_ VDISK_GUARDED_BY(mutex_);
  std::map<NodeId, Pool> pools_ VDISK_GUARDED_BY(mutex_);
  OwnCalls own_calls_;
  std::optional<Ticker> refreshing_;
};

}  // namespace vdisk::node
