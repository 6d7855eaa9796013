// A node's dealings with etcd, on a thread of their own: it says that it is there, follows the
// layout, and stores a better one when it sees the need. Without etcd, all goes on as it is.
#pragma once

#include <condition_variable>
#include <mutex>
#include <thread>

#include "metastore/cluster/driver.h"
#include "metastore/cluster/registry.h"

namespace vdisk::metastore {

// Thread-safe.
class Coordinator {
 public:
  struct Self {
    frsm::Peer peer;
    frsm::Life announced;  // See ReplicaDb::Saved.
    bool passing = false;
    ReplicaDb* db = nullptr;  // Null for a guest, which only follows.
  };

  Coordinator(const ClusterAccess& access, Self self, Log log);
  Coordinator(const Coordinator&) = delete;
  ~Coordinator() { stop(); }

  void start(Driver& driver);
  // Says that the node is leaving, so that the others need not wait to find out.
  void stop();
  // Has it look now. It does not wait.
  void wake();
  void set_holds_data(bool holds) { holds_data_ = holds; }

  // The outcome of its last look, once there has been one.
  std::optional<Status> health();

 private:
  void run();
  Status look();
  Status check_lineage(const Registry::Reading& found, const frsm::Layout& own);
  Status check_own_store(const frsm::Layout& layout);
  void adopt(const frsm::Layout& layout);
  Status announce(const frsm::Presence& presence);
  void withdraw();

  Registry registry_;
  const Self self_;
  const Log log_;
  Driver* driver_ = nullptr;
  std::atomic<bool> holds_data_ = true;

  bool is_checked_ = false;
  Etcd::Lease lease_ = 0;
  std::chrono::steady_clock::time_point renewed_;
  std::optional<frsm::Presence> announced_;

  std::mutex mutex_;
  std::condition_variable changed_;
  bool woken_ = false;
  bool stopped_ = false;
  std::optional<Status> health_;
  std::thread thread_;
};

}  // namespace vdisk::metastore
