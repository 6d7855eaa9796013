// Admission control for NBD clients. A new client is refused if it would bring the server near its
// limits on descriptors, threads or memory, so that the connected clients never meet those limits.
// Clients that are dead, or stalled in their handshake, are disconnected.
#pragma once

#include <atomic>
#include <chrono>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "base/clock.h"
#include "base/log.h"
#include "base/mutex.h"
#include "base/result.h"
#include "base/ticker.h"
#include "base/unique_fd.h"
#include "base/work_queue.h"
#include "nbdplugin/worker.h"

namespace vdisk::nbdplugin {

// Thread-safe.
class ClientRegistry {
 public:
  // A TCP client is disconnected once it has been dead for `timeout`. So is any client that has
  // been silent in its handshake for that long.
  ClientRegistry(const Clock& clock, std::chrono::milliseconds timeout, Log log);

  // Returns whether the connection that waits at `listener` may be accepted now. If not, either it
  // has been refused, or it is left waiting while stalled handshakes are disconnected to make room.
  bool admit(int listener);
  // Registers an accepted socket. The client counts as connected while any copy of the result
  // lives.
  std::shared_ptr<Client> add(int socket);
  // Returns whether a connection that has a worker may start one more. It may not if that would
  // use up the threads that are kept for the store's own work.
  bool admit_worker();
  // Records that a client was admitted, but that nbdkit could not start a thread for it.
  void note_lack_of_threads();

  const Clock& clock() const { return clock_; }
  WorkerBudget& worker_budget() { return worker_budget_; }
  // Says why new clients are being refused, if they are. 'vdisk status' shows it.
  std::optional<std::string> problem();

 private:
  struct Refused {
    UniqueFd socket;
    std::string reason;
  };

  std::vector<std::shared_ptr<Client>> all();
  Status check_capacity();
  bool disconnect_stalled_handshakes(std::chrono::milliseconds time);
  void refuse(int listener, const std::string& reason);
  void disconnect_dead_clients();

  const Clock& clock_;
  const std::chrono::milliseconds timeout_;
  const Log log_;
  WorkerBudget worker_budget_;
  Mutex mutex_;
  std::vector<std::weak_ptr<Client>> clients_ VDISK_GUARDED_BY(mutex_);
  // Finding out how many threads could be started is slow, so each answer serves for a while.
  Mutex workers_mutex_;
  uint64_t workers_allowed_ VDISK_GUARDED_BY(workers_mutex_) = 0;
  bool are_threads_short_ VDISK_GUARDED_BY(workers_mutex_) = false;
  Clock::Time threads_known_until_ VDISK_GUARDED_BY(workers_mutex_);
  std::atomic<bool> has_refused_ = false;
  std::atomic<size_t> waiting_refusals_ = 0;
  // Refusals are sent on another thread, so that a slow client cannot hold up nbdkit's accept loop.
  WorkQueue<Refused> refusals_;
  Ticker watcher_;
};

}  // namespace vdisk::nbdplugin
