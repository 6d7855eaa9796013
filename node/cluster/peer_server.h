// Answers the other nodes' calls, with a thread for each connection.
//
// Invariants:
// - No call is served on a connection whose greeting was for another node or cluster.
// - Connections that have not greeted are few and short-lived, and push out only each other.
#pragma once

#include <list>
#include <optional>
#include <thread>

#include "base/clock.h"
#include "base/log.h"
#include "node/cluster/peer_dial.h"

namespace vdisk::node {

// Thread-safe.
class PeerServer {
 public:
  static constexpr size_t kMostUngreeted = 64;

  // A connection ends at the first call for which `may_serve` fails.
  PeerServer(
      LocalPeer self, uint64_t incarnation, const RpcHandlers& handlers, Log log,
      std::function<Status()> may_serve = [] { return Status(); })
      : self_(std::move(self)),
        incarnation_(incarnation),
        handlers_(handlers),
        log_(std::move(log)),
        may_serve_(std::move(may_serve)) {}
  PeerServer(const PeerServer&) = delete;
  // Waits for the calls that are being served.
  ~PeerServer();

  // Serves a connection that has just been accepted. If it cannot serve one more, it tells the
  // caller and the log why.
  void adopt(UniqueFd fd);

 private:
  enum class Stage : uint8_t { kGreeting, kServing, kPushedOut };
  struct Caller {
    std::optional<Socket> socket;  // None once its thread has finished with it.
    Stage stage = Stage::kGreeting;
    std::jthread thread;
  };

  void limit_ungreeted() VDISK_REQUIRES(mutex_);
  void reject(Socket& socket, std::string_view cause) VDISK_REQUIRES(mutex_);

  void run(Caller& caller, Socket& socket);
  Result<NodeId> greet(Socket& socket);
  Status serve(Socket& socket, NodeId from);

  const LocalPeer self_;
  const uint64_t incarnation_;
  const RpcHandlers& handlers_;
  const Log log_;
  const std::function<Status()> may_serve_;
  Mutex mutex_;
  Clock::Time log_at_ VDISK_GUARDED_BY(mutex_);
  std::list<Caller> callers_ VDISK_GUARDED_BY(mutex_);  // The oldest first.
};

}  // namespace vdisk::node
