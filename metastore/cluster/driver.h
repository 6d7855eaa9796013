// Runs a frsm::Engine on real threads, a real network and a real drive.
//
// One thread owns the engine and the Transport. It handles all the events that have arrived before
// it carries out the engine's actions, so that under load messages and syncs are batched. Three
// more threads use the ReplicaDb: one commits, one reads keys, and one reads pages.
#pragma once

#include <atomic>
#include <thread>

#include "base/clock.h"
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

  // Neither callback may block.
  struct Callbacks {
    std::function<void()> wants_layout;  // The Coordinator should poll etcd now.
    std::function<void()> has_committed;
  };

  // `db` is null for a non-member client.
  Driver(frsm::Engine::Start start, ReplicaDb* db, CopyCheck& check, const Tls& tls, Log log,
         Callbacks callbacks, const Clock& clock = Clock::system());
  Driver(const Driver&) = delete;
  ~Driver();

  // Queues the event for the engine's thread.
  void post(Event event);
  // Posts the event, and returns once it has run.
  void step(const Event& event);
  void set_layout(const frsm::Layout& layout);
  void adopt(UniqueFd socket) { transport_.hub().adopt(std::move(socket)); }
  // Use this only within an event.
  const Transport& transport() const { return transport_; }

  // Takes this node's replica out of the cluster until it is restarted.
  void stop_voting(const Error& cause);
  // Fails, with the cause, once stop_voting() has been called.
  Status replica_health();

 private:
  void run(frsm::Duration tick);
  void receive(frsm::Frame frame);
  // Carries out the engine's actions. Until the CopyCheck passes, its frames are dropped.
  void act();
  // Repeats `call` for as long as it fails for a shortage, such as of space or file descriptors.
  template <typename Call>
  auto retry_during_shortage(const Call& call);
  void commit(std::vector<frsm::Commit>& commits);
  template <typename Read>
  void read(std::vector<Read>& reads);

  const Clock& clock_;
  ReplicaDb* const db_;
  CopyCheck& check_;
  const Log log_;
  const Callbacks callbacks_;
  // These four belong to the engine's thread.
  frsm::Engine engine_;
  Transport transport_;
  std::vector<frsm::Frame> notices_;
  std::optional<frsm::Commit> next_commit_;  // Held back until the CopyCheck passes.
  std::atomic<bool> is_stopped_ = false;

  Mutex mutex_;
  std::vector<Event> inbox_ VDISK_GUARDED_BY(mutex_);
  bool is_asleep_ VDISK_GUARDED_BY(mutex_) = false;  // post() has to wake the engine's thread.
  Status replica_health_ VDISK_GUARDED_BY(mutex_);

  WorkQueue<frsm::Commit> commits_;
  WorkQueue<frsm::KeyRead> key_reads_;
  WorkQueue<frsm::PageRead> page_reads_;
  std::thread thread_;
};

}  // namespace vdisk::metastore
