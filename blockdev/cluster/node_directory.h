// Who is in the cluster, who is up, and what their drives have room for.
#pragma once

#include <atomic>
#include <map>
#include <mutex>
#include <set>

#include "base/clock.h"
#include "blockdev/cluster/calls.h"
#include "blockdev/io/garbage_budget.h"

namespace vdisk::blockdev {

struct NodeState : PeerState {
  std::optional<calls::NodeReport> report = {};  // The last that it gave.
};

// The members at one instant, and what follows from them.
struct NodeStates {
  NodeId self;
  std::vector<NodeState> nodes;

  // Null if it is no member.
  const NodeState* find(NodeId node) const;
  bool is_up(NodeId node) const;
  // How many copies a group should have, and how many before a write is acknowledged.
  size_t wanted_copies() const;
  size_t least_copies() const { return std::min<size_t>(wanted_copies(), 2); }
};

// Thread-safe.
class NodeDirectory {
 public:
  NodeDirectory(Peers& peers, FreeSpace& room, const GarbageBudget& budget, const Clock& clock)
      : peers_(peers), free_space_(room), budget_(budget), clock_(clock) {}

  void add_services(Services& services);
  Peers& peers() { return peers_; }
  NodeId self() const { return peers_.self(); }

  // Asks all that are up for their reports. Returns why some gave none.
  std::map<NodeId, Error> refresh();
  NodeStates node_states();
  // Whether their clients have lately made requests.
  bool others_are_busy() const { return now() < busy_until_.load(); }
  std::string name_of(NodeId node);
  // Whether it is no member, or has been silent that long and the nodes that are up agree.
  bool is_absent(NodeId node, std::chrono::milliseconds silence);

  // A node that is up, and whose drive has let a call time out, gets no new groups for a while:
  // until it reports that drive as failed, and so can be given groups on its others.
  void note_failure(const vdiskmap::Replica& copy, std::chrono::microseconds asked_at);
  std::vector<NodeId> slow_nodes();
  std::chrono::microseconds now() const { return clock_.since_boot(); }

  // Counts bytes that this node is about to send to those copies against their drives' last
  // reports, so that any number of its disks together stay within them. Each must be released once
  // sent.
  Status reserve(const std::vector<vdiskmap::Replica>& copies, uint64_t bytes,
                 SpacePriority priority);
  Status check_free_space(const std::vector<vdiskmap::Replica>& copies, uint64_t bytes,
                          SpacePriority priority);
  void release(const std::vector<vdiskmap::Replica>& copies, uint64_t bytes);

  // This node's drives, less those that have been removed.
  std::vector<const extentstore::Drive*> own_drives();
  void forget_drive(DriveId drive);

  void set_repair_rate(uint64_t rate) { repair_rate_ = rate; }

 private:
  using Place = std::pair<NodeId, DriveId>;
  // Each counts all bytes ever.
  struct Sent {
    uint64_t reserved = 0;
    uint64_t released = 0;
    uint64_t reported = 0;  // Those released before the drive's last report was asked for.
  };

  calls::NodeReport own_report();
  // These need mutex_.
  void note_report(NodeId node, calls::NodeReport report);
  calls::DriveReport less_sent(NodeId node, calls::DriveReport drive) const;
  Status check_reports(const std::vector<vdiskmap::Replica>& copies, uint64_t bytes,
                       SpacePriority priority);

  Peers& peers_;
  FreeSpace& free_space_;
  const GarbageBudget& budget_;
  const Clock& clock_;
  std::atomic<uint64_t> repair_rate_ = 0;
  std::atomic<std::chrono::microseconds> busy_until_ = {};
  std::mutex mutex_;
  std::map<NodeId, calls::NodeReport> reports_;
  std::map<Place, std::chrono::microseconds> slow_until_;
  std::map<Place, Sent> sent_;
  std::set<DriveId> removed_drives_;
};

// Puts the question to each of the other nodes that are up, all at once.
template <typename Question>
std::map<NodeId, Result<typename Question::Answer>> ask_others(Peers& peers,
                                                               const Question& question) {
  std::vector<std::pair<NodeId, Asked<Question>>> asked;
  const auto members = peers.members();
  for (const PeerState& node : *members) {
    if (node.is_up && node.id != peers.self())
      asked.emplace_back(node.id, Asked(peers, node.id, question));
  }
  std::map<NodeId, Result<typename Question::Answer>> answers;
  for (auto& [node, one] : asked) answers.emplace(node, one.finish());
  return answers;
}

}  // namespace vdisk::blockdev
