// Runs the protocol for real. One thread owns the engine and the network: it takes all the events
// that have come, and only then carries out the actions, so that under load they go in batches.
// The drive has threads of its own.
#pragma once

#include <atomic>
#include <mutex>
#include <thread>

#include "base/log.h"
#include "base/work_queue.h"
#include "metastore/cluster/replica_db.h"
#include "metastore/cluster/transport.h"
#include "metastore/frsm/engine.h"

namespace vdisk::metastore {

// Thread-safe.
class Driver {
 public:
  using Event = std::function<void(frsm::Engine&)>;

  // `db` is null for a guest. `wants_layout` must not wait.
  Driver(frsm::Engine::Start start, ReplicaDb* db, const Tls& tls, Log log,
         std::function<void()> wants_layout);
  Driver(const Driver&) = delete;
  ~Driver();

  void post(Event event);
  // Returns once the event has run.
  void step(const Event& event);
  void set_layout(const frsm::Layout& layout);
  void adopt(UniqueFd socket) { transport_.hub().adopt(std::move(socket)); }
  // Only within an event.
  const Transport& transport() const { return transport_; }

  // Takes this node's replica out of the cluster until it is restarted.
  void retire(const Error& cause);
  Status replica_health();

 private:
  void run(frsm::Duration tick);
  void act();
  void commit(std::vector<frsm::Commit>& commits);
  template <typename Read>
  void read(std::vector<Read>& reads);

  ReplicaDb* const db_;
  const Log log_;
  const std::function<void()> wants_layout_;
  frsm::Engine engine_;
  Transport transport_;
  std::atomic<bool> is_stopped_ = false;

  std::mutex mutex_;
  std::vector<Event> inbox_;
  bool is_asleep_ = false;
  Status replica_health_;

  WorkQueue<frsm::Commit> commits_;
  WorkQueue<frsm::KeyRead> key_reads_;
  WorkQueue<frsm::PageRead> page_reads_;
  std::thread thread_;
};

}  // namespace vdisk::metastore
