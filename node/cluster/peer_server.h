#pragma once

#include <atomic>
#include <list>
#include <mutex>
#include <thread>

#include "base/net/socket.h"
#include "base/peers.h"

namespace vdisk::node {

// Answers the other nodes' calls, with a thread for each connection. Thread-safe.
class PeerServer {
 public:
  PeerServer(StoreId cluster, NodeId self, TlsContext tls, const Services& services)
      : cluster_(cluster), self_(self), tls_(std::move(tls)), services_(services) {}
  PeerServer(const PeerServer&) = delete;
  // Waits for the calls that are being served.
  ~PeerServer();

  void adopt(UniqueFd fd);

 private:
  struct Caller {
    UniqueFd fd;  // A second descriptor, for ending it.
    std::atomic<bool> gone = false;
    std::jthread thread;
  };

  Status serve(UniqueFd fd);

  const StoreId cluster_;
  const NodeId self_;
  const TlsContext tls_;
  const Services& services_;
  std::mutex mutex_;
  std::list<Caller> callers_;
};

}  // namespace vdisk::node
