// etcd and the nodes of a cluster, each a real process.
#pragma once

#include <deque>
#include <memory>
#include <nlohmann/json_fwd.hpp>

#include "metastore/cluster/replicated_store.h"
#include "tests/support/sandbox.h"

namespace vdisk::test {

// On loopback, and not handed out before by this process.
std::string free_address();

// Nodes count from 0. Node K is named "nK".
class Cluster {
 public:
  // Where a process runs: what to start it with, and an address for it.
  struct Site {
    Words prefix;
    std::function<std::string()> address = free_address;
  };
  struct Options {
    size_t etcd_members = 1;
    bool guard_etcd = false;  // With TLS and a password.
    Site etcd_site = {};
    std::function<Site(size_t node)> site = [](size_t) { return Site(); };
    Words serving = {};           // Options of 'vdisk serve'.
    std::string drive_size = {};  // Gives each store a file system of its own. It needs own mounts.
  };

  // Returns once they have settled.
  explicit Cluster(size_t nodes) : Cluster(nodes, Options()) {}
  Cluster(size_t nodes, Options options);
  Cluster(const Cluster&) = delete;
  ~Cluster();

  Sandbox& operator[](size_t node) { return nodes_.at(node).sandbox; }
  size_t size() const { return nodes_.size(); }
  static std::string name(size_t node) { return "n" + std::to_string(node); }
  const std::string& address(size_t node) { return nodes_.at(node).address; }
  std::string certs(size_t node) { return folder_.path("certs/" + name(node)); }

  // Makes a node's folder and certificates, and no more.
  size_t prepare();
  Words enrollment(size_t node);
  size_t add(const Words& options = {});
  void start(size_t node);
  void stop(size_t node, int signal = SIGKILL);
  void signal(size_t node, int number);
  bool is_running(size_t node) { return nodes_.at(node).server != nullptr; }

  nlohmann::json status(size_t node);
  // Until every running member sees all ranges at home and leader-only, and nobody lagging.
  void settle();
  // Until all data has all its copies.
  void await_safe(size_t asked);
  // One slow answer from etcd makes a node "degraded" for a moment.
  void await_health(size_t node, const std::string& health);
  // Summed over the running nodes.
  uint64_t counter(const std::string& counted);

  Process& etcd(size_t member = 0) { return *etcd_.at(member); }
  std::unique_ptr<metastore::Etcd> etcd_client(std::chrono::seconds timeout);
  std::string etcdctl(const Words& arguments);
  // Returns how many there were.
  size_t revoke_leases();
  // Starts it again, with nothing.
  void wipe_etcd();
  // Kills all its members. Their data stays in etcd_folder().
  void stop_etcd() { etcd_.clear(); }
  void start_etcd();
  std::string etcd_folder() const { return folder_.path("etcd"); }
  metastore::ClusterAccess access();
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
