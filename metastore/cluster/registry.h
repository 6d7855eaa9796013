// A cluster's keys in etcd: its layout, a presence for each running node, and the version of each
// node's store. docs/internals/formats.md lists the keys.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "metastore/cluster/etcd.h"
#include "metastore/cluster/replica_version.h"
#include "metastore/frsm/planner.h"

namespace vdisk::metastore {

struct ClusterAccess {
  std::string name = "default";  // Tells apart the clusters that share an etcd.
  EtcdAccess etcd;
  Tls tls;  // For connections between nodes.
};

// Thread-safe.
class Registry {
 public:
  struct StoredVersion {
    VersionRecord record;  // All zero if it cannot be decoded.
    int64_t revision = 0;
  };
  // All of the cluster's keys, as of one moment.
  struct Reading {
    std::optional<frsm::Layout> layout;  // Unset if it is absent, invalidated or damaged.
    int64_t revision = 0;  // The revision of the layout's key, or zero if the key is absent.
    frsm::Presences present;
    std::map<NodeId, StoredVersion> versions = {};
    // The nodes that are running, but whose presences cannot be decoded, and why not.
    std::map<NodeId, std::string> unreadable = {};
    bool is_layout_damaged = false;

    // Whether the node has a presence, or another node's presence lists it as reachable.
    bool shows_running(NodeId node) const;
  };

  Registry(const ClusterAccess& access, std::chrono::milliseconds timeout);

  // Tries each of etcd's members before it fails.
  Result<Reading> read();
  // Stores `layout`. Fails with kConflict if etcd's layout has changed since `read`.
  Status replace(const Reading& read, const frsm::Layout& layout);
  // Empties the layout that `read` found, so that no node adopts it or builds on it. The operator
  // then has to run `vdisk cluster restore`.
  Status invalidate_layout(const Reading& read);
  // Applies `change` to the layout and stores the result, starting over after a conflict. `change`
  // must be idempotent: after a write that timed out, it may be given its own result.
  Result<frsm::Layout> edit(const std::function<Status(frsm::Layout&)>& change);

  // Publishes the node's presence, until `lease` ends.
  Status announce(NodeId node, const frsm::Presence& presence, Etcd::Lease lease);
  // Stores the node's record if it is at `revision`. Returns the new revision, or kConflict.
  Result<int64_t> record(NodeId node, int64_t revision, const VersionRecord& record);
  Etcd& etcd() { return *etcd_; }
  // The error that explains why `read` has no usable layout.
  Failure no_layout(const Reading& read) const;

 private:
  const std::string name_;
  const std::string prefix_;
  const size_t endpoints_;
  const std::unique_ptr<Etcd> etcd_;
};

}  // namespace vdisk::metastore
