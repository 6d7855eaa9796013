// Makes a store a node of a cluster. The store's new label is written last, and that commits the
// change. A call that was interrupted can be made again.
#pragma once

#include <string>

#include "base/file_system.h"
#include "metastore/cluster/registry.h"

namespace vdisk::node {

struct Enrollment {
  metastore::ClusterAccess access;
  std::string name;
  std::string zone;
  std::string address;
  // Whether the node that has this name or address is lost, and is to be removed.
  bool replace = false;
  // False if `name` is only a default. A store that is a node already then keeps its name.
  bool is_name_given = true;
};

// Makes a cluster of one from the store at `path`, with all its disks, or from a new store. The
// cluster has the store's format.
Status found_cluster(const std::string& path, const Enrollment& enrollment);

// Makes a new store at `path` that is one more node of the cluster. If the store is a node already,
// this gives it the address, zone and other settings of `enrollment`.
Status join_cluster(const std::string& path, const Enrollment& enrollment);

}  // namespace vdisk::node
