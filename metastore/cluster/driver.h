// Runs the protocol for real: gives it the clock and its events, and carries out its actions. It
// has no thread for that; whoever has an event runs the step, under one lock that no I/O holds.
#pragma once

#include <mutex>
#include <optional>

#include "base/log.h"
#include "base/ticker.h"
#include "metastore/cluster/replica_db.h"
#include "metastore/cluster/transport.h"
#include "metastore/frsm/engine.h"

namespace vdisk::metastore {

// Thread-safe.
class Driver {
 public:
  // `db` is null for a guest. `wants_layout` must not wait.
  Driver(frsm::Engine::Start start, ReplicaDb* db, const Tls& tls, Log log,
         std::function<void()> wants_layout);
  Driver(const Driver&) = delete;
  ~Driver();

  template <typename Event>
  void step(const Event& event) {
    const std::lock_guard lock(mutex_);
    engine_.set_clock(now());
    event(engine_);
    act();
  }
  // From one thread at a time.
  void set_layout(const frsm::Layout& layout);
  Transport& transport() { return transport_; }

  // Takes this node's replica out of the cluster until it is restarted.
  void retire(const Error& cause);
  Status replica_health();

 private:
  static frsm::Duration now();
  void act();
  void commit(std::vector<frsm::Commit>& commits);
  template <typename Read>
  void read(std::vector<Read>& reads);

  ReplicaDb* const db_;
  const Log log_;
  const std::function<void()> wants_layout_;
  std::mutex mutex_;
  frsm::Engine engine_;
  Status replica_health_;
  Transport transport_;
  WorkQueue<frsm::Commit> commits_;
  WorkQueue<frsm::KeyRead> key_reads_;
  WorkQueue<frsm::PageRead> page_reads_;
  std::optional<Ticker> ticker_;
};

}  // namespace vdisk::metastore
