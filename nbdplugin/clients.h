// The server's clients: which newcomers are taken on, and which clients are let go.
#pragma once

#include <atomic>
#include <chrono>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "base/log.h"
#include "base/result.h"
#include "base/ticker.h"
#include "base/unique_fd.h"
#include "base/work_queue.h"
#include "nbdplugin/worker.h"

namespace vdisk::nbdplugin {

// Thread-safe.
class Clients {
 public:
  // A TCP client that is dead for `timeout`, or any that is silent in its handshake for that long,
  // is let go.
  Clients(std::chrono::milliseconds timeout, Log log);

  // Whether the connection that waits at `listener` may be accepted now. If not, it has been turned
  // away, or it is left waiting while room is made.
  bool admit(int listener);
  // The client counts for as long as the pointer, or a copy of it, lives.
  std::shared_ptr<Client> add(int socket);
  // For a client that was admitted, and for which nbdkit then could not start a thread.
  void note_lack_of_threads();

  WorkerBudget& worker_budget() { return worker_budget_; }
  // Why newcomers are being turned away, if they are.
  std::optional<std::string> problem();

 private:
  struct Refused {
    UniqueFd socket;
    std::string reason;
  };

  std::vector<std::shared_ptr<Client>> all();
  Status check_free_space();
  bool end_stalled_handshakes(std::chrono::milliseconds time);
  void refuse(int listener, const std::string& reason);
  void let_dead_clients_go();

  const std::chrono::milliseconds timeout_;
  const Log log_;
  WorkerBudget worker_budget_;
  std::mutex mutex_;
  std::vector<std::weak_ptr<Client>> clients_;
  std::atomic<bool> has_refused_ = false;
  std::atomic<size_t> waiting_refusals_ = 0;
  WorkQueue<Refused> refusals_;
  Ticker watcher_;
};

}  // namespace vdisk::nbdplugin
