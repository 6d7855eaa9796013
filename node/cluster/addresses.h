// Checks whether the addresses of a cluster's nodes can work between machines. Each function may
// wait for name servers.
#pragma once

#include <optional>

#include "base/net/tcp.h"
#include "metastore/cluster/registry.h"

namespace vdisk::node {

// Resolves HOST:PORT on this machine, and returns the result if it is nothing but loopback.
std::optional<Address> loopback_of(const std::string& address);
// Whether HOST:PORT resolves on this machine to an address that is not loopback.
bool is_on_network(const std::string& address);

// Whether a node on this machine could listen at `address`, and others could be sent there.
Status check_own_address(const std::string& address);

// Whether a node at `own` on this machine, and the cluster's other nodes, could reach each other.
// It refuses only addresses that cannot work, and not because a node is down or cut off.
Status check_other_addresses(const metastore::frsm::Member& own,
                             const metastore::frsm::Layout& layout,
                             const metastore::frsm::Presences& running,
                             const std::vector<std::string>& etcd_endpoints);

}  // namespace vdisk::node
