// A real network for tests of partitions. Each host is a network namespace, and a bridge joins
// them.
#pragma once

#include <memory>
#include <vector>

#include "tests/support/cluster.h"

namespace vdisk::test {

// Returns whether this process has network and mount namespaces of its own. If it has not, this
// runs the current test again in a child process that has, checks that the child passes, and
// returns false. Where namespaces cannot be made, the test is skipped. So a test starts with:
// `if (!runs_in_own_network()) return;`
bool runs_in_own_network();

// May be made only once runs_in_own_network() has returned true. Hosts are numbered from 0. The
// test's own process is on the bridge.
class Network {
 public:
  static constexpr size_t kBridge = 200;  // Stands for the bridge wherever a host is expected.

  Network();

  // Options for a Cluster that has etcd on the bridge, and node K on host K.
  Cluster::Options cluster_options();
  // Silently drops the packets that `from` sends to `to`. The other direction still works.
  void cut(size_t from, size_t to);
  // Drops the packets between two hosts in both directions.
  void cut_apart(size_t one, size_t other);
  // Cuts the host off from every other host, and from the bridge, where etcd is.
  void isolate(size_t host);
  // Undoes all cuts.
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
