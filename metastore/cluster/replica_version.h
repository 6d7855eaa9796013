// The version of a node's store, by which CopyCheck tells the latest store from an old copy.
#pragma once

#include <map>

#include "base/fields.h"
#include "metastore/frsm/key_state.h"

namespace vdisk::metastore {

// Both numbers are durable before any other node or etcd is told of them. They never fall, and they
// rise only while the node votes. So a store that is behind what others know of its node is an old
// copy.
struct ReplicaVersion {
  frsm::Incarnation incarnation;  // The latest in which the node may have voted.
  uint64_t commits = 0;

  bool operator==(const ReplicaVersion&) const = default;
  bool is_behind(const ReplicaVersion& other) const {
    return incarnation < other.incarnation || commits < other.commits;
  }
};
using ReplicaVersions = std::map<NodeId, ReplicaVersion>;

// What a node keeps in etcd about its store. Unlike a presence, it stays while the node is stopped.
struct VersionRecord {
  ReplicaVersion version;
  uint64_t process = 0;  // A random id of the process that wrote the record.
  // Identifies the machine's boot and the store's folder. If two processes have the same location,
  // the store's lock keeps them from running at the same time.
  uint64_t location = 0;
};

}  // namespace vdisk::metastore

namespace vdisk::inline base {

VDISK_FIELDS(metastore::ReplicaVersion, it.incarnation, it.commits);
VDISK_FIELDS(metastore::VersionRecord, it.version, it.process, it.location);

}  // namespace vdisk::inline base
