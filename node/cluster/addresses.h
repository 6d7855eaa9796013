// Whether the addresses of a cluster's nodes can work between machines. These may wait for name
// servers.
#pragma once

#include <optional>

#include "base/net/tcp.h"
#include "metastore/cluster/registry.h"

namespace vdisk::node {

// What HOST:PORT means on this machine, if that is nothing but loopback.
std::optional<Address> loopback_of(const std::string& address);
// Whether it has a meaning on this machine that is not loopback.
bool is_on_network(const std::string& address);

// Whether a node on this machine could listen at `address`, and others could be sent there.
Status check_own_address(const std::string& address);

// Whether a node at `own` on this machine, and the cluster's other nodes, could reach each other.
// It refuses only what cannot work: a node that is down, or cut off, is no reason to.
Status check_other_addresses(const metastore::frsm::Member& own,
                             const metastore::frsm::Layout& layout,
                             const metastore::frsm::Presences& running,
                             const std::vector<std::string>& etcd_endpoints);

}  // namespace vdisk::node
