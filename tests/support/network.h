// Hosts in network namespaces of their own, joined by a bridge, that can be cut apart.
#pragma once

#include <memory>
#include <vector>

#include "tests/support/cluster.h"

namespace vdisk::test {

// Whether the test has a network, and mounts, of its own. If not, this runs
// the test again with them, where that can be done, and checks its outcome.
bool runs_in_own_network();

// Only after runs_in_own_network(). The test itself is on the bridge.
class Network {
 public:
  static constexpr size_t kBridge = 200;  // In place of a host.

  Network();

  // With etcd on the bridge, and node K on host K.
  Cluster::Options cluster_options();
  // What `from` sends to `to` vanishes.
  void cut(size_t from, size_t to);
  void cut_apart(size_t one, size_t other);
  // From the bridge too.
  void isolate(size_t host);
  void heal();
  void remove(size_t host) { hosts_.at(host).reset(); }

 private:
  Cluster::Site add_host();
  Words within(size_t host) const;
  static Words neighbour(const char* verb, size_t from, size_t to);

  std::vector<std::unique_ptr<Process>> hosts_;
  std::vector<std::pair<size_t, size_t>> cuts_;
};

}  // namespace vdisk::test
