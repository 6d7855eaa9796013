// A test cluster in which etcd and each node is a real process. For a deterministic cluster inside
// the test's own process, see sim_cluster.h.
#pragma once

#include <deque>
#include <memory>
#include <nlohmann/json_fwd.hpp>

#include "metastore/cluster/replicated_store.h"
#include "tests/support/sandbox.h"

namespace vdisk::test {

// Returns a loopback HOST:PORT that this process has not handed out before.
std::string free_address();

// Nodes are numbered from 0, and node K is named "nK". `cluster[K]` is that node's Sandbox, so
// `cluster[1].ok({"create", "d", "1M"})` runs a command on node 1.
class Cluster {
 public:
  // Where a process runs. `prefix` goes before its command line, for example to enter a network
  // namespace, and each call of `address` returns a new address at which it can listen.
  struct Site {
    Words prefix;
    std::function<std::string()> address = free_address;
  };
  struct Options {
    size_t etcd_members = 1;
    bool guard_etcd = false;  // Whether etcd demands TLS and a password.
    Site etcd_site = {};
    std::function<Site(size_t node)> site = [](size_t) { return Site(); };
    Words serving = {};  // Extra options for each node's 'vdisk serve'.
    // If set, such as to "64M", each store is on a tmpfs of that size. The test must then have a
    // mount namespace of its own.
    std::string drive_size = {};
  };

  // Starts etcd and that many nodes, and returns once the cluster has settled.
  explicit Cluster(size_t nodes) : Cluster(nodes, Options()) {}
  Cluster(size_t nodes, Options options);
  Cluster(const Cluster&) = delete;
  ~Cluster();

  Sandbox& operator[](size_t node) { return nodes_.at(node).sandbox; }
  size_t size() const { return nodes_.size(); }
  static std::string name(size_t node) { return "n" + std::to_string(node); }
  const std::string& address(size_t node) { return nodes_.at(node).address; }
  std::string certs(size_t node) { return folder_.path("certs/" + name(node)); }

  // Makes a new node's folder and certificates, but neither enrolls nor starts it. Returns the
  // node's number.
  size_t prepare();
  // The options that 'vdisk cluster init' or 'vdisk cluster join' needs for this node.
  Words enrollment(size_t node);
  // Prepares, enrolls and starts a new node, and returns its number. `options` are added to the
  // command that enrolls it.
  size_t add(const Words& options = {});
  void start(size_t node);
  void stop(size_t node, int signal = SIGKILL);
  void signal(size_t node, int number);
  bool is_running(size_t node) { return nodes_.at(node).server != nullptr; }

  // The output of 'vdisk status --json' on that node.
  nlohmann::json status(size_t node);
  // Waits until every running member reports that the metastore is at rest: each range is led by
  // its preferred node and is read from the leader alone, none is moving, and every node that holds
  // a range is up and has caught up.
  void settle();
  // Waits until node `asked` reports that every extent group has all its replicas.
  void await_safe(size_t asked);
  // Waits until the node reports that health. Prefer this to a single check, since one slow answer
  // from etcd makes a node "degraded" for a moment.
  void await_health(size_t node, const std::string& health);
  // Returns one of the cluster counters in 'vdisk status', summed over the running nodes.
  uint64_t counter(const std::string& counted);

  Process& etcd(size_t member = 0) { return *etcd_.at(member); }
  std::unique_ptr<metastore::Etcd> etcd_client(std::chrono::seconds timeout);
  std::string etcdctl(const Words& arguments);
  // Revokes every lease in etcd, as if all had expired. Returns how many it revoked.
  size_t revoke_leases();
  // Kills etcd, deletes its data, and starts it again empty.
  void wipe_etcd();
  // Kills every member of etcd. Their data stays in etcd_folder().
  void stop_etcd() { etcd_.clear(); }
  void start_etcd();
  std::string etcd_folder() const { return folder_.path("etcd"); }
  // The addresses and credentials with which the newest node reaches the cluster.
  metastore::ClusterAccess access();
  // Opens the cluster's metastore from the test's own process, as a non-member client.
  std::unique_ptr<metastore::ReplicatedStore> non_member();

 private:
  struct Node {
    Sandbox sandbox;
    Site site;
    std::string address;
    Process* server = nullptr;
  };

  const Options options_;
  Sandbox folder_;
  Words etcd_peers_;
  Words etcd_endpoints_;
  std::vector<std::unique_ptr<Process>> etcd_;
  std::deque<Node> nodes_;
};

}  // namespace vdisk::test
