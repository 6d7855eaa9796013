// A node's dealings with etcd, on a thread of their own. Five times a second the coordinator
// publishes the node's presence, follows the layout, and stores a new layout if frsm::plan sees the
// need. Without etcd, requests are still served under the last layout, but no leader is replaced.
#pragma once

#include <atomic>
#include <thread>

#include "base/clock.h"
#include "metastore/cluster/driver.h"
#include "metastore/cluster/version_recorder.h"

namespace vdisk::metastore {

// Thread-safe.
class Coordinator {
 public:
  struct Self {
    frsm::Peer peer;
    uint64_t location = 0;        // See VersionRecord.
    bool is_short_lived = false;  // See frsm::Presence.
    ReplicaDb* db = nullptr;      // Null for a non-member client, which only follows the layout.
  };

  Coordinator(const ClusterAccess& access, Self self, CopyCheck& check, Log log,
              const Clock& clock);
  Coordinator(const Coordinator&) = delete;
  ~Coordinator() { stop(); }

  void start(Driver& driver);
  // Ends the thread and withdraws the node's presence, so that the other nodes need not wait for
  // its etcd lease to expire.
  void stop();
  // Makes the thread poll etcd soon. It does not wait for that.
  void wake();
  // Call this after each commit, since etcd may be due the store's new version. It does not wait.
  void note_commit();
  void set_holds_data(bool holds) { holds_data_ = holds; }

  // The outcome of the last poll, or nothing before the first.
  std::optional<Status> health();
  // What else the last poll found wrong with etcd, one line each.
  std::vector<std::string> warnings();

 private:
  void run();
  Status poll();
  // Fails unless etcd's layout is this cluster's, and is the same as `own` or newer.
  Status check_lineage(const Registry::Reading& found, const frsm::Layout& own);
  Result<Registry::Reading> read_and_check(const frsm::Layout& own, bool takes_part);
  // If the store has turned out to be an old copy, retires the engine and marks the store.
  void give_up_old_copy();
  void note_warnings(const Registry::Reading& found, const frsm::Layout& layout);
  void adopt(const frsm::Layout& layout);
  Status announce(const frsm::Presence& presence);
  void withdraw();

  const Clock& clock_;
  Registry registry_;
  const Self self_;
  CopyCheck& check_;
  const std::unique_ptr<VersionRecorder> recorder_;  // Null for a non-member client.
  const Log log_;
  Driver* driver_ = nullptr;
  std::atomic<bool> holds_data_ = true;

  // Only the coordinator's thread uses these.
  bool is_marked_as_old_copy_ = false;
  std::vector<std::string> alarms_;
  Clock::Time ask_alarms_at_;
  Etcd::Lease lease_ = 0;
  Clock::Time renewed_;
  std::optional<frsm::Presence> announced_;  // The presence that etcd is known to have.

  Mutex mutex_;
  CondVar changed_;
  bool woken_ VDISK_GUARDED_BY(mutex_) = false;
  bool stopped_ VDISK_GUARDED_BY(mutex_) = false;
  std::optional<Status> health_ VDISK_GUARDED_BY(mutex_);
  std::vector<std::string> warnings_ VDISK_GUARDED_BY(mutex_);
  std::thread thread_;
};

}  // namespace vdisk::metastore
