// Runs the protocol for real. One thread owns the engine and the network: it takes all the events
// that have come, and only then carries out the actions, so that under load they go in batches.
// The drive has threads of its own.
#pragma once

#include <atomic>
#include <mutex>
#include <thread>

#include "base/log.h"
#include "base/work_queue.h"
#include "metastore/cluster/copy_check.h"
#include "metastore/cluster/replica_db.h"
#include "metastore/cluster/transport.h"
#include "metastore/frsm/engine.h"

namespace vdisk::metastore {

// Thread-safe.
class Driver {
 public:
  using Event = std::function<void(frsm::Engine&)>;

  // Neither may wait.
  struct Callbacks {
    std::function<void()> wants_layout;  // Or a look at etcd for another reason.
    std::function<void()> has_committed;
  };

  // `db` is null for a guest.
  Driver(frsm::Engine::Start start, ReplicaDb* db, CopyCheck& check, const Tls& tls, Log log,
         Callbacks callbacks);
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
  void receive(frsm::Frame frame);
  void act();
  // Repeats `call` for as long as it fails for a shortage.
  template <typename Call>
  auto outlast_shortages(const Call& call);
  void commit(std::vector<frsm::Commit>& commits);
  template <typename Read>
  void read(std::vector<Read>& reads);

  ReplicaDb* const db_;
  CopyCheck& check_;
  const Log log_;
  const Callbacks callbacks_;
  frsm::Engine engine_;
  Transport transport_;
  std::vector<frsm::Frame> notices_;
  std::optional<frsm::Commit> next_commit_;  // It waits for the check.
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
