// Keeps trying each member's address, this node's too, as a new connection would. So it finds out
// why a node does not answer, and notices an address that has gone wrong under connections that
// still work. It logs both.
#pragma once

#include <atomic>
#include <map>
#include <optional>

#include "base/clock.h"
#include "base/log.h"
#include "base/ticker.h"
#include "node/cluster/peer_dial.h"

namespace vdisk::node {

// Thread-safe.
class PeerMonitor {
 public:
  // `each_round` runs on the monitor's thread, which may wait for name servers.
  PeerMonitor(LocalPeer self, Peers& peers, Log log, std::function<void()> each_round);
  PeerMonitor(const PeerMonitor&) = delete;
  ~PeerMonitor() { stop(); }

  // Returns once the monitor's thread has ended. Only one thread may call this.
  void stop();

  // What is wrong with the members' addresses. A node that is merely down is not among these.
  std::vector<std::string> problems();

 private:
  struct Finding {
    std::string text = {};  // Empty if all is well.
    bool is_problem = false;
  };
  struct Watched {
    Clock::Time probe_at;
    bool was_up = true;
    std::string logged;
  };

  void run_round();
  Finding probe(const PeerState& node, std::span<const PeerState> members);

  const LocalPeer self_;
  Peers& peers_;
  const Log log_;
  const std::function<void()> each_round_;
  std::map<NodeId, Watched> watched_;  // Only the monitor's thread uses this.
  std::atomic<bool> is_stopping_ = false;
  Mutex mutex_;
  std::map<NodeId, std::string> problems_ VDISK_GUARDED_BY(mutex_);
  std::optional<Ticker> ticker_;
};

}  // namespace vdisk::node
