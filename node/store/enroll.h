// How a store becomes a node of a cluster. The new label comes last, and commits it; a call that
// was interrupted can be made again.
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
  bool replace = false;       // A node that has that name or address is lost, and is to be removed.
  bool is_name_given = true;  // Or else it is a default, and a node keeps the one that it has.
};

// Makes a cluster of one from the store at `path`, disks and all, or from a new store.
Status found_cluster(const std::string& path, const Enrollment& enrollment);

// Makes a new store that is one more node. On a node, it changes what `enrollment` has.
Status join_cluster(const std::string& path, const Enrollment& enrollment);

}  // namespace vdisk::node
