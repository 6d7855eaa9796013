// Calls to other nodes over TCP. Each has a connection to itself, from a pool, so it costs no
// hand-over between threads and waits behind no other.
#pragma once

#include <atomic>
#include <map>
#include <mutex>

#include "base/ticker.h"
#include "metastore/cluster/replicated_store.h"
#include "node/cluster/own_calls.h"
#include "node/cluster/peer_dial.h"

namespace vdisk::node {

class TcpPeers final : public Peers {
 public:
  // Who is up, it learns from `store`.
  TcpPeers(LocalPeer self, metastore::ReplicatedStore& store, const Services& services);

  NodeId self() const override { return self_.node; }
  uint64_t epoch() override { return epoch_; }
  std::shared_ptr<const std::vector<PeerState>> members() override;
  std::unique_ptr<Call> start(NodeId to, const PeerRequest& request,
                              std::chrono::milliseconds timeout) override;

  // How many times this node has started.
  uint64_t life();
  // Fails every call to another node, now and from now on, and waits for those to this node.
  void interrupt();

 private:
  class RemoteCall;
  struct Idle {
    Socket socket;
    std::chrono::steady_clock::time_point since;
  };
  struct Line {
    std::string name;
    bool is_silent = false;
    std::vector<Idle> idle;  // The latest last.
  };

  void refresh();
  Status check_reachable(NodeId node);
  Result<Socket> connect(NodeId to, const Socket::Patience& patience);
  std::optional<Socket> take_idle(NodeId to);
  void keep(NodeId to, Socket socket);

  const LocalPeer self_;
  metastore::ReplicatedStore& store_;
  std::atomic<bool> is_interrupted_ = false;
  std::atomic<uint64_t> epoch_ = 0;
  std::mutex mutex_;
  std::shared_ptr<const std::vector<PeerState>> members_;
  std::map<NodeId, Line> lines_;
  OwnCalls own_calls_;
  std::optional<Ticker> refreshing_;
};

}  // namespace vdisk::node
