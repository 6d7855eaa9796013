// A deterministic simulation of a cluster's data path. The nodes run the real blockdev code in one
// thread, each on a simulated file system, with a simulated network and clock. A test injects
// faults by calling crash() or set_silent(), or by setting `on_event`.
// The metastore is a SimMetastore and is not replicated. Its replication has a simulator of its
// own, in tests/metastore/frsm/simulator.
#pragma once

#include <deque>
#include <set>

#include "blockdev/cluster/cluster.h"
#include "blockdev/space/space_manager.h"
#include "tests/support/sim_clock.h"
#include "tests/support/sim_metastore.h"
#include "tests/support/store_fixture.h"

namespace vdisk::test {

// Nodes are numbered from 0.
class SimCluster {
 public:
  // What a node loses in a crash: only its memory, its unsynced writes too, or its whole drive.
  enum class Loss : uint8_t { kProcess, kPower, kDrive };
  using Fate = CallFate;
  static constexpr size_t kMetastore = 99;  // Event::to of a call to the metastore.
  static constexpr int kSync = 0;           // Event::verb of a sync.

  // A point at which a fault can be injected: a node calls another node, calls the metastore, or
  // syncs a file. For a sync, `to` equals `from`.
  struct Event {
    size_t from = 0;
    size_t to = 0;
    int verb = 0;
    std::string_view changed_key = {};  // Set only for a change in the metastore.
  };

  // The objects of one run of a node, which a restart replaces.
  class Running;

  explicit SimCluster(size_t nodes, uint64_t seed = 1,
                      const blockdev::Options& given = small_options().blockdev,
                      vdiskmap::Format format = vdiskmap::Format::kVersion2);
  ~SimCluster();

  size_t size() const { return nodes_.size(); }
  blockdev::Disks& disks(size_t node);
  blockdev::SpaceManager& space(size_t node);
  blockdev::Cluster& cluster(size_t node);
  vdiskmap::Maps& maps(size_t node);
  blockdev::GarbageBudget& budget(size_t node);
  const Clock& clock() const { return clock_; }
  Peers& peers(size_t node);
  const extentstore::Drive& drive(size_t node);
  SimFileSystem& files(size_t node) { return *nodes_.at(node).files; }
  // Returns the node's attachment of `ref`, and attaches it first if need be. The pointer is valid
  // until it is detached or the node restarts.
  Result<blockdev::Device*> device(size_t node, const std::string& ref);
  void detach(size_t node, const std::string& ref) { nodes_.at(node).devices.erase(ref); }
  void detach_all();
  // The record of every extent group, read from the metastore without going through any node.
  std::map<GroupId, vdiskmap::GroupRecord> groups();
  SimMetastore& metastore() { return metastore_; }
  static NodeId id_of(size_t node) { return {node + 1}; }
  // The path of a group's replica in any node's files().
  static std::string path_of(GroupId group);

  // Starts a new node, and returns its number.
  size_t add(const std::string& zone = "");
  void drain(size_t node, bool is_drained = true) { nodes_.at(node).takes_data = !is_drained; }
  // Crashes the node. It may be in the middle of a call, which runs on, but nothing that the node
  // does from now on reaches other nodes or survives restart().
  void crash(size_t node, Loss loss);
  bool has_crashed(size_t node) const { return nodes_.at(node).files_after_crash != nullptr; }
  // Restarts a crashed node on the files that survived. A node that has lost its drive leaves the
  // cluster instead, and a new node with the next number is added in its zone.
  void restart(size_t node);
  // Cuts the node off from the other nodes and the metastore, or connects it again.
  void set_silent(size_t node, bool is_silent);
  // Makes a silent node appear to have been silent for longer, without advancing the clock.
  void backdate_silence(size_t node, std::chrono::microseconds by) {
    *nodes_.at(node).silent_since -= by;
  }
  // Delivers the requests and metastore changes whose fate was kDelayed, and whose callers have
  // therefore given up. Returns the number of requests, not counting the changes.
  size_t deliver_delayed();
  // Advances the simulated clock.
  void pass(std::chrono::microseconds time) { clock_.sleep(time); }
  // Runs background work and repair on every node that is not silent, until a round changes no
  // group's replicas or sealed length. Returns the health of the data after that.
  blockdev::DataHealth repair_all();

  // If set, this is called at each event and decides its fate. It may also crash nodes. The fate of
  // a sync is ignored.
  std::function<Fate(const Event&)> on_event;
  // This node still reaches the metastore, but its calls to other nodes fail, and it believes that
  // they have been silent for an hour.
  std::optional<size_t> hears_nobody;
  // This node's answers miss every timed wait, and reach only a caller that waits without a limit.
  // `waits` counts those unlimited waits.
  std::optional<size_t> slow_node;
  size_t waits = 0;
  // Every call that uses this node's drive times out, even the node's own. `time_outs` counts them.
  std::optional<size_t> hung_drive;
  size_t time_outs = 0;
  blockdev::Options options;

 private:
  class Network;
  struct Node {
    std::string zone;
    bool is_member = true;
    bool takes_data = true;
    uint64_t incarnation = 0;
    std::optional<std::chrono::microseconds> silent_since;
    std::unique_ptr<SimFileSystem> files;
    std::unique_ptr<SimFileSystem>
        files_after_crash;  // The files to restart on. Set only after a crash.
    bool has_lost_drive = false;
    std::shared_ptr<Running> running;
    std::map<std::string, std::unique_ptr<blockdev::Device>> devices;
  };

  void start(size_t node);
  bool answers(size_t node) const { return !nodes_[node].silent_since; }
  Fate fate_of(const Event& event);

  Random random_;
  SimClock clock_;
  SimMetastore metastore_{clock_};
  std::deque<Node> nodes_;
  std::vector<std::function<void()>> delayed_;
};

}  // namespace vdisk::test
