// Keeps this node's VersionRecord in etcd, and settles its CopyCheck by it.
//
// Invariants:
// - The record is replaced only by CAS on one that has been judged. So of two processes that run
//   copies of one store, one finds out.
// - Writes are rationed, since an etcd that is never compacted keeps them all.
#pragma once

#include <atomic>
#include <chrono>
#include <optional>

#include "metastore/cluster/copy_check.h"
#include "metastore/cluster/registry.h"
#include "metastore/cluster/replica_db.h"

namespace vdisk::metastore {

// For VersionRecord::place: this boot of this machine, and that very folder.
uint64_t place_of(const std::string& folder);

// For the coordinator's thread, but for can_write().
class VersionKeeper {
 public:
  VersionKeeper(Registry& registry, CopyCheck& check, ReplicaDb& db, frsm::Peer self,
                uint64_t place);

  // Whether etcd has this process's record, or has had it. Only then may the node announce itself.
  bool is_registered() const { return is_registered_; }
  // With each reading that has a layout of this cluster.
  Status follow(const Registry::Reading& found, const frsm::Layout& layout);
  // When etcd is of no use, for that cause: the check passes if all the other nodes have answered.
  Status go_without_etcd(const frsm::Layout& layout, const Error& cause);
  // Before a stop.
  void write_last();
  // Whether follow() would record a new commit now.
  bool can_write() const { return can_write_; }

 private:
  using Time = std::chrono::steady_clock::time_point;

  std::string evidence_against(const VersionRecord& record, frsm::Life in_layout) const;
  Status register_self(const Registry::Reading& found, const VersionRecord& record);
  void earn_writes(const Registry::Reading& found, const frsm::Layout& layout);
  Status note_announced();
  Status write();

  Registry& registry_;
  CopyCheck& check_;
  ReplicaDb& db_;
  const frsm::Peer self_;
  const uint64_t place_;
  const uint64_t process_ = random_id();

  bool is_announced_ = false;
  bool is_registered_ = false;
  int64_t revision_ = 0;
  ReplicaVersion written_;  // The latest that may have reached etcd.
  size_t present_ = 0;
  int writes_left_ = 0;
  std::optional<Time> listening_since_;
  Time earned_at_ = std::chrono::steady_clock::now();
  std::atomic<bool> can_write_ = false;
};

}  // namespace vdisk::metastore
