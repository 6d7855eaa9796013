// Several nodes' disks and data in one thread, each on a simulated file system, with a simulated
// network and clock. Each has a view of its own of the metastore; tests/metastore/frsm/simulator is
// about replicating that.
#pragma once

#include <deque>
#include <set>

#include "blockdev/cluster/cluster.h"
#include "blockdev/space/space_manager.h"
#include "tests/support/sim_clock.h"
#include "tests/support/sim_metastore.h"
#include "tests/support/store_fixture.h"

namespace vdisk::test {

// Nodes count from 0.
class SimCluster {
 public:
  enum class Loss : uint8_t { kProcess, kPower, kDrive };
  using Fate = CallFate;
  static constexpr size_t kMetastore = 99;  // In place of a node.
  static constexpr int kSync = 0;           // In place of a verb.

  // A call from one node to another or to the metastore, or a sync of its own.
  struct Event {
    size_t from = 0;
    size_t to = 0;
    int verb = 0;
    std::string_view changed_key = {};  // For a change in the metastore.
  };

  class Running;

  explicit SimCluster(size_t nodes, uint64_t seed = 1,
                      const blockdev::Options& given = small_options().blockdev);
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
  // The node's attachment, which lasts until it is detached or the node restarts.
  Result<blockdev::Device*> device(size_t node, const std::string& ref);
  void detach(size_t node, const std::string& ref) { nodes_.at(node).devices.erase(ref); }
  void detach_all();
  std::map<GroupId, vdiskmap::GroupRecord> groups();
  SimMetastore& metastore() { return metastore_; }
  static NodeId id_of(size_t node) { return {node + 1}; }
  static std::string path_of(GroupId group);

  size_t add(const std::string& zone = "");
  void drain(size_t node, bool is_drained = true) { nodes_.at(node).takes_data = !is_drained; }
  // From this instant the node does nothing more, even within a call that it is making.
  void strike(size_t node, Loss loss);
  bool is_struck(size_t node) const { return nodes_.at(node).after != nullptr; }
  // After a lost drive, it is no member, and a new node takes its place.
  void restart(size_t node);
  // Cut off from the others and the metastore.
  void set_silent(size_t node, bool is_silent);
  void backdate_silence(size_t node, std::chrono::microseconds by) {
    *nodes_.at(node).silent_since -= by;
  }
  // The requests and changes whose callers gave up on them. Returns how many requests there were.
  size_t deliver_delayed();
  void pass(std::chrono::microseconds time) { clock_.sleep(time); }
  // Runs the background work of all that answer, until it changes nothing. Returns how it stands.
  blockdev::DataHealth heal();

  std::function<Fate(const Event&)> on_event;
  // It has the metastore, and takes all other nodes to have long been silent.
  std::optional<size_t> hears_nobody;
  // Its answers come only to a caller who waits for as long as it takes, which `waits` counts.
  std::optional<size_t> slow_node;
  size_t waits = 0;
  // The calls that use its drive time out, even its own.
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
    std::unique_ptr<SimFileSystem> after;  // What it will restart on.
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
