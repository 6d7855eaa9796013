// A node's dealings with etcd, on a thread of their own: it says that it is there, follows the
// layout, and stores a better one when it sees the need. Without etcd, all goes on as it is.
#pragma once

#include <condition_variable>
#include <mutex>
#include <thread>

#include "metastore/cluster/driver.h"
#include "metastore/cluster/version_keeper.h"

namespace vdisk::metastore {

// Thread-safe.
class Coordinator {
 public:
  struct Self {
    frsm::Peer peer;
    uint64_t place = 0;  // See VersionRecord.
    bool passing = false;
    ReplicaDb* db = nullptr;  // Null for a guest, which only follows.
  };

  Coordinator(const ClusterAccess& access, Self self, CopyCheck& check, Log log);
  Coordinator(const Coordinator&) = delete;
  ~Coordinator() { stop(); }

  void start(Driver& driver);
  // Says that the node is leaving, so that the others need not wait to find out.
  void stop();
  // Has it look now. It does not wait.
  void wake();
  // The node has committed, which etcd may be due to hear of. It does not wait.
  void note_commit();
  void set_holds_data(bool holds) { holds_data_ = holds; }

  // The outcome of its last look, once there has been one.
  std::optional<Status> health();
  // What else that look found wrong with etcd, one line each.
  std::vector<std::string> warnings();

 private:
  void run();
  Status look();
  Status check_lineage(const Registry::Reading& found, const frsm::Layout& own);
  Result<Registry::Reading> read_and_check(const frsm::Layout& own, bool takes_part);
  void give_up_old_copy();
  void note_warnings(const Registry::Reading& found, const frsm::Layout& layout);
  void adopt(const frsm::Layout& layout);
  Status announce(const frsm::Presence& presence);
  void withdraw();

  Registry registry_;
  const Self self_;
  CopyCheck& check_;
  const std::unique_ptr<VersionKeeper> keeper_;  // Null for a guest.
  const Log log_;
  Driver* driver_ = nullptr;
  std::atomic<bool> holds_data_ = true;

  bool is_disowned_ = false;
  std::vector<std::string> alarms_;
  std::chrono::steady_clock::time_point ask_alarms_at_;
  Etcd::Lease lease_ = 0;
  std::chrono::steady_clock::time_point renewed_;
  std::optional<frsm::Presence> announced_;

  std::mutex mutex_;
  std::condition_variable changed_;
  bool woken_ = false;
  bool stopped_ = false;
  std::optional<Status> health_;
  std::vector<std::string> warnings_;
  std::thread thread_;
};

}  // namespace vdisk::metastore
