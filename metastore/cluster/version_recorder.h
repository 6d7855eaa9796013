// Keeps this node's VersionRecord in etcd, and passes or fails the node's CopyCheck by comparing
// the store with that record.
//
// Invariants:
// - The record is replaced only by CAS on a revision that has been compared with the store. So if
//   two processes run copies of one store, one of them finds out.
// - Writes are rate-limited, since an etcd that is never compacted keeps them all.
#pragma once

#include <atomic>
#include <optional>

#include "base/clock.h"
#include "metastore/cluster/copy_check.h"
#include "metastore/cluster/registry.h"
#include "metastore/cluster/replica_db.h"

namespace vdisk::metastore {

// Returns a VersionRecord::location: a hash of this machine's boot id and the folder's inode.
uint64_t location_of(const std::string& folder);

// Only the Coordinator's thread may use it, except for can_write().
class VersionRecorder {
 public:
  VersionRecorder(Registry& registry, CopyCheck& check, ReplicaDb& db, frsm::Peer self,
                  uint64_t location, const Clock& clock);

  // Whether this process has written its record to etcd. Only then may it publish a presence.
  bool is_registered() const { return is_registered_; }
  // Checks the store against etcd's record, and updates the record if that is due. Call it with
  // each reading that has a layout of this cluster.
  Status follow(const Registry::Reading& found, const frsm::Layout& layout);
  // Call this when `cause` keeps etcd from being used. The check then passes if all the other nodes
  // have answered, not counting lost ones.
  Status go_without_etcd(const frsm::Layout& layout, const Error& cause);
  // Records the store's final version, before a stop.
  void write_last();
  // Whether follow() would record a new commit now.
  bool can_write() const { return can_write_; }

 private:
  // Returns why the store must be an old copy, or "" if nothing shows that. `in_layout` is the
  // incarnation that the layout has for this node.
  std::string evidence_against(const VersionRecord& record, frsm::Incarnation in_layout) const;
  Status register_self(const Registry::Reading& found, const VersionRecord& record);
  void refill_write_budget(const Registry::Reading& found, const frsm::Layout& layout);
  Status note_announced();
  Status write();

  const Clock& clock_;
  Registry& registry_;
  CopyCheck& check_;
  ReplicaDb& db_;
  const frsm::Peer self_;
  const uint64_t location_;
  const uint64_t process_ = random_id();

  bool is_announced_ = false;
  bool is_registered_ = false;
  int64_t revision_ = 0;
  ReplicaVersion written_;  // The latest version that may have reached etcd.
  size_t present_ = 0;      // How many nodes had a presence at the last reading.
  int writes_left_ = 0;
  std::optional<Clock::Time> listening_since_;
  Clock::Time refilled_at_ = clock_.now();
  std::atomic<bool> can_write_ = false;
};

}  // namespace vdisk::metastore
