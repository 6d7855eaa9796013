// A cluster's keys in etcd: its layout, a presence for each node that is running, and the version
// of each node's store.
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
  Tls tls;  // Between nodes.
};

// Thread-safe.
class Registry {
 public:
  struct StoredVersion {
    VersionRecord record;  // As made, if it cannot be decoded.
    int64_t revision = 0;
  };
  struct Reading {
    std::optional<frsm::Layout> layout;
    int64_t revision = 0;  // Of the layout, also of a condemned one.
    frsm::Presences present;
    std::map<NodeId, StoredVersion> versions = {};
    // The nodes that are running, but whose presences cannot be decoded, and why not.
    std::map<NodeId, std::string> unreadable = {};
    bool is_layout_damaged = false;

    // Whether the node is running, by its own word or another's.
    bool shows_running(NodeId node) const;
  };

  Registry(const ClusterAccess& access, std::chrono::milliseconds timeout);

  // Tries each of etcd's members.
  Result<Reading> read();
  // kConflict if the layout is no longer that of `read`.
  Status replace(const Reading& read, const frsm::Layout& layout);
  // Marks the layout of `read` as out of date, so that nobody takes it or builds on it.
  Status condemn(const Reading& read);
  // Stores what `change` makes of the layout, starting over whenever another came between. It may
  // be given the result of its own change.
  Result<frsm::Layout> edit(const std::function<Status(frsm::Layout&)>& change);

  Status announce(NodeId node, const frsm::Presence& presence, Etcd::Lease lease);
  // kConflict unless the node's record is at `revision`. Gives the new revision.
  Result<int64_t> record(NodeId node, int64_t revision, const VersionRecord& record);
  Etcd& etcd() { return *etcd_; }
  // Why `read` has none, or one that cannot be used.
  Failure no_layout(const Reading& read) const;

 private:
  const std::string name_;
  const std::string prefix_;
  const size_t endpoints_;
  const std::unique_ptr<Etcd> etcd_;
};

}  // namespace vdisk::metastore
