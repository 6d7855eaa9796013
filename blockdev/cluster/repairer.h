// A node's share of keeping every group's copies as they should be. Each node looks through the
// group map, works out the same repairs, and makes those whose new copy is to be its own.
#pragma once

#include "blockdev/cluster/cluster_group_store.h"
#include "blockdev/cluster/data_health.h"
#include "blockdev/io/garbage_budget.h"

namespace vdisk::blockdev {

// One caller at a time, except where a call says otherwise.
class Repairer {
 public:
  Repairer(Reading& reading, ClusterGroupStore& groups, GarbageBudget& budget,
           const Options& options);

  void add_services(Services& services);

  // Does whatever is due. Call it a few times a second. A repair that fails is tried again, and
  // told of once a minute.
  Status tend(const Pace& pace);

  // These are thread-safe.
  Result<DataHealth> assess();
  // As of its last look.
  bool holds_data() const { return holds_data_; }

 private:
  struct Task {
    GroupId group;
    Repair repair;
  };
  struct Look {
    std::multimap<size_t, Task> tasks;  // By copies.
    std::vector<std::pair<GroupId, NodeId>> evening;
    std::set<GroupId> unlisted;  // Files here that the map did not have here.
    bool is_troubled = false;
    bool holds_data = false;
  };

  // One look through all groups: repairs, fewest copies first, then sweeps, then evens out space.
  // Returns whether it changed anything.
  Result<bool> heal(const Pace& pace);
  // Mends the copies that reads, seals and repairs have found damaged.
  void mend_damage(const Pace& pace);
  // Returns false if it has to be tried again.
  bool mend_copy(GroupId group, NodeId node, bool is_retry);
  calls::NodeTroubles own_troubles();
  void add_troubles(DataHealth& health);
  // Brings the group here that clients read most from elsewhere.
  void bring_hottest_home(const Pace& pace);
  Result<Look> look(const NodeStates& node_states);
  void look_at(const NodeStates& node_states, GroupId id, const vdiskmap::GroupRecord& record,
               Look& found);
  Status carry_out(const Task& task, const Pace& pace);
  Status take_copy(GroupId group, NodeId instead_of, bool is_urgent, const Pace& pace);
  bool is_colder_at(NodeId node, GroupId group, uint64_t heat);

  vdiskmap::GroupMap& map_;
  NodeDirectory& directory_;
  ReplicaServer& replica_server_;
  Reading& reading_;
  ClusterGroupStore& groups_;
  GarbageBudget& budget_;
  const Clock& clock_;
  const Options options_;

  std::string census_seen_;
  Status untold_;
  std::chrono::microseconds tell_at_ = {};
  std::chrono::microseconds look_at_ = {};
  std::chrono::microseconds cool_at_ = {};
  std::map<std::pair<GroupId, NodeId>, std::chrono::microseconds> mended_at_;
  std::set<std::pair<GroupId, NodeId>> unmended_;  // They wait for a copy that does not answer.
  std::chrono::microseconds retry_at_ = {};
  std::atomic<uint64_t> unmended_count_ = 0;
  std::atomic<bool> holds_data_ = true;
};

}  // namespace vdisk::blockdev
