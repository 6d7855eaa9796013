// One node's share of keeping the replicas of every extent group as they should be. Each node scans
// the group map, works out the same repairs (plan_repair), and carries out those whose new replica
// is to be its own. ReplicaServer does the copying, and ScanSchedule says when to scan.
//
// In order of urgency, it repairs damaged replicas, rebuilds missing ones, removes the files that
// the map does not list, evens out free space, and moves replicas to the nodes that read them.
#pragma once

#include "blockdev/cluster/cluster_group_store.h"
#include "blockdev/cluster/data_health.h"
#include "blockdev/cluster/scan_schedule.h"
#include "blockdev/io/garbage_budget.h"

namespace vdisk::blockdev {

// One caller at a time, except where a call says otherwise.
class Repairer {
 public:
  Repairer(SharedReadState& read_state, ClusterGroupStore& groups, GarbageBudget& budget,
           const Options& options);

  void add_handlers(RpcHandlers& handlers);

  // Call this a few times a second. A repair that fails is tried again later, and its error is
  // returned at most once a minute.
  Status run_due_work(const Pace& pace);

  // These three are thread-safe. The first two are as in Cluster, and are in repairer_assess.cc.
  Result<DataHealth> assess();
  Result<DataHealth> assess_cheaply();
  // Whether this node had a replica, or was taking new data, at the last scan.
  bool holds_data() const { return holds_data_; }

 private:
  struct Task {
    GroupId group;
    PlannedRepair repair;
  };
  // What one scan of the group map has found for this node to do.
  struct ScanResult {
    std::multimap<size_t, Task> tasks;  // Ordered by the number of readable replicas.
    // The replicas that this node could take over from a fuller node.
    std::vector<std::pair<GroupId, NodeId>> rebalancing;
    std::vector<GroupId> unlisted;  // Groups with a file here that the map does not list.
    bool is_troubled = false;       // Some group has too few replicas, or one that is not good.
    bool holds_data = false;
    uint64_t groups = 0;
  };
  // The part of a DataHealth that comes from the group map, and the conditions in which it holds.
  struct GroupCounts {
    DataHealth health;
    std::map<NodeId, uint64_t> to_copy;  // The bytes that each node's repairs have to copy.
    std::string digest;
    uint64_t scan_requests = 0;
    std::chrono::microseconds good_until = {};
  };

  // Scans all groups once. It then rebuilds replicas, starting with the groups that have the
  // fewest, removes unlisted files, and evens out free space.
  Status scan_and_repair(const Pace& pace);
  // Repairs the replicas in SuspectReplicas, and retries those whose repair has had to wait.
  void repair_suspects(const Pace& pace);
  // Returns false if the repair has to be tried again.
  bool repair_suspect(GroupId group, NodeId node, bool is_retry);
  calls::NodeProblems own_problems();
  void add_problems(const std::map<NodeId, Error>& silent, DataHealth& health);
  Result<GroupCounts> count_groups(const NodeStates& node_states);
  Result<DataHealth> assess(bool may_repeat_counts);
  // Of the groups that this node's clients read from other nodes, moves the busiest one here.
  void move_busiest_here(const Pace& pace);
  Result<ScanResult> scan(const NodeStates& node_states);
  void scan_group(const NodeStates& node_states, GroupId id, const vdiskmap::GroupRecord& record,
                  ScanResult& found);
  // Marks this node's replica of a sealed group as suspect if its file is missing or too short.
  void check_size(GroupId id, const vdiskmap::GroupRecord& record, DriveId drive);
  void remove_replaced(GroupId group, NodeId node);
  Status carry_out(const Task& task, const Pace& pace);
  // Builds a replica on this node. Unless `is_urgent`, it keeps to Options::repair_rate.
  Status build_replica(GroupId group, NodeId replaces, bool is_urgent, const Pace& pace);
  // Whether that node's clients have lately read less than a quarter of `bytes_read` of the group.
  bool is_read_less_at(NodeId node, GroupId group, uint64_t bytes_read);

  vdiskmap::GroupMap& map_;
  NodeDirectory& directory_;
  ReplicaServer& replica_server_;
  SharedReadState& read_state_;
  ClusterGroupStore& groups_;
  GarbageBudget& budget_;
  const Clock& clock_;
  const Options options_;

  ScanSchedule schedule_;
  Status unreported_;  // A repair's error that has not been returned yet.
  std::chrono::microseconds report_at_ = {};
  std::chrono::microseconds check_sizes_at_ = {};
  std::chrono::microseconds decay_at_ = {};
  std::set<GroupId> busy_here_;  // Busy groups found to have a file here since the last decay.
  // When each replica last had a repair that failed, left damage, or found nothing to fetch.
  std::map<std::pair<GroupId, NodeId>, std::chrono::microseconds> repaired_at_;
  // Damaged replicas whose repair waits, such as for a source that does not answer.
  std::set<std::pair<GroupId, NodeId>> waiting_;
  std::chrono::microseconds retry_at_ = {};
  std::atomic<uint64_t> waiting_count_ = 0;
  std::atomic<bool> holds_data_ = true;
  Mutex counts_mutex_;
  GroupCounts last_counts_ VDISK_GUARDED_BY(counts_mutex_);
};

}  // namespace vdisk::blockdev
