// A cluster's keys in etcd: its layout, and a presence for each node that is running.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "metastore/cluster/etcd.h"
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
  struct Reading {
    std::optional<frsm::Layout> layout;
    int64_t revision = 0;  // Of the layout, also of a condemned one.
    frsm::Presences present;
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
