// This node's view of the cluster: who is a member, who is up, and how much free space their drives
// have. The membership comes from Peers, and the rest from reports that refresh() collects.
#pragma once

#include <atomic>
#include <map>
#include <set>

#include "base/clock.h"
#include "base/mutex.h"
#include "blockdev/cluster/calls.h"
#include "blockdev/io/garbage_budget.h"

namespace vdisk::blockdev {

struct NodeState : PeerState {
  std::optional<calls::NodeReport> report = {};  // The node's latest report, if it has given one.
};

// The members at one instant, and what follows from them.
struct NodeStates {
  NodeId self;
  std::vector<NodeState> nodes;

  // Returns null if the node is not a member.
  const NodeState* find(NodeId node) const;
  bool is_up(NodeId node) const;
  // How many replicas a group should have: one for each node that takes data, up to three.
  size_t wanted_replicas() const;
  // The fewest replicas on which a write may be acknowledged.
  size_t least_replicas() const { return std::min<size_t>(wanted_replicas(), 2); }
};

// Thread-safe.
class NodeDirectory {
 public:
  NodeDirectory(Peers& peers, FreeSpace& free_space, const GarbageBudget& budget,
                const Clock& clock)
      : peers_(peers), free_space_(free_space), budget_(budget), clock_(clock) {}

  void add_handlers(RpcHandlers& handlers);
  Peers& peers() { return peers_; }
  NodeId self() const { return peers_.self(); }

  // Asks every node that is up for its report. Returns the error of each node that gave none.
  std::map<NodeId, Error> refresh();
  NodeStates node_states();
  // Whether the clients of other nodes have lately made requests.
  bool others_are_busy() const { return now() < busy_until_.load(); }
  std::string name_of(NodeId node);
  // Whether the node may be treated as gone. That is so if it is not a member. It is also so if it
  // has been silent that long, some other node answers, and none that answers still hears it.
  bool is_absent(NodeId node, std::chrono::milliseconds silence);

  // Notes that a call to a replica has failed. If the call timed out although the node is up, its
  // drive is probably hung, and the node counts as slow. That lasts for two minutes, or until the
  // node reports the drive as failed, after which its other drives can be used.
  void note_failure(const vdiskmap::Replica& replica, std::chrono::microseconds asked_at);
  // New groups avoid these nodes where they can.
  std::vector<NodeId> slow_nodes();
  std::chrono::microseconds now() const { return clock_.since_boot(); }

  // Counts bytes that this node is about to send to those replicas against the free space that
  // their drives last reported, so that all its disks together stay within that. Call release()
  // once the bytes have been sent.
  Status reserve(const std::vector<vdiskmap::Replica>& replicas, uint64_t bytes,
                 SpacePriority priority);
  Status check_free_space(const std::vector<vdiskmap::Replica>& replicas, uint64_t bytes,
                          SpacePriority priority);
  void release(const std::vector<vdiskmap::Replica>& replicas, uint64_t bytes);

  // This node's drives, less those that have been removed.
  std::vector<const extentstore::Drive*> own_drives();
  void forget_drive(DriveId drive);

  void set_repair_rate(uint64_t rate) { repair_rate_ = rate; }

 private:
  using Place = std::pair<NodeId, DriveId>;
  // Running totals of the bytes for one drive. Its last report may not show `reserved - reported`.
  struct Sent {
    uint64_t reserved = 0;
    uint64_t released = 0;
    uint64_t reported = 0;  // The value of `released` when the last report was asked for.
  };

  calls::NodeReport own_report();
  void note_report(NodeId node, calls::NodeReport report) VDISK_REQUIRES(mutex_);
  calls::DriveReport minus_unreported(NodeId node, calls::DriveReport drive) const
      VDISK_REQUIRES(mutex_);
  Status check_reports(const std::vector<vdiskmap::Replica>& replicas, uint64_t bytes,
                       SpacePriority priority) VDISK_REQUIRES(mutex_);

  Peers& peers_;
  FreeSpace& free_space_;
  const GarbageBudget& budget_;
  const Clock& clock_;
  std::atomic<uint64_t> repair_rate_ = 0;
  std::atomic<std::chrono::microseconds> busy_until_ = {};
  Mutex mutex_;
  std::map<NodeId, calls::NodeReport> reports_ VDISK_GUARDED_BY(mutex_);
  std::map<Place, std::chrono::microseconds> slow_until_ VDISK_GUARDED_BY(mutex_);
  std::map<Place, Sent> sent_ VDISK_GUARDED_BY(mutex_);
  std::set<DriveId> removed_drives_ VDISK_GUARDED_BY(mutex_);
};

// Makes the call to all the other nodes that are up, in parallel, and returns each one's outcome.
template <typename Rpc>
std::map<NodeId, Result<typename Rpc::Response>> ask_others(Peers& peers, const Rpc& question) {
  std::vector<std::pair<NodeId, PendingCall<Rpc>>> asked;
  const auto members = peers.members();
  for (const PeerState& node : *members) {
    if (node.is_up && node.id != peers.self())
      asked.emplace_back(node.id, PendingCall(peers, node.id, question));
  }
  std::map<NodeId, Result<typename Rpc::Response>> answers;
  for (auto& [node, one] : asked) answers.emplace(node, one.finish());
  return answers;
}

}  // namespace vdisk::blockdev
