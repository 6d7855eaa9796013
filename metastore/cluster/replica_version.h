#pragma once

#include <map>

#include "base/fields.h"
#include "metastore/frsm/key_state.h"

namespace vdisk::metastore {

// How far a node's store has got. Both numbers are durable before anybody is told of them, and only
// rise while the node votes. So a store that is behind what was told of its node is an old copy.
struct ReplicaVersion {
  frsm::Life life;  // The latest in which it may have voted.
  uint64_t commits = 0;

  bool operator==(const ReplicaVersion&) const = default;
  bool is_behind(const ReplicaVersion& other) const {
    return life < other.life || commits < other.commits;
  }
};
using ReplicaVersions = std::map<NodeId, ReplicaVersion>;

// What a node keeps in etcd about its store, also while it is stopped.
struct VersionRecord {
  ReplicaVersion version;
  uint64_t process = 0;  // Random.
  uint64_t place = 0;    // The same for two processes only if the store's lock keeps them apart.
};

}  // namespace vdisk::metastore

namespace vdisk::inline base {

VDISK_FIELDS(metastore::ReplicaVersion, it.life, it.commits);
VDISK_FIELDS(metastore::VersionRecord, it.version, it.process, it.place);

}  // namespace vdisk::inline base
