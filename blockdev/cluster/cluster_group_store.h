// The GroupStore of a cluster. It places each new extent group on several nodes, and hands out a
// ReplicatedGroup to write it and a ReplicatedSource to read it.
//
// A group that is removed leaves the group map first, and each node then removes its file.
#pragma once

#include "base/mutex.h"
#include "blockdev/cluster/replicated_source.h"
#include "blockdev/cluster/sealer.h"

namespace vdisk::blockdev {

// Thread-safe.
class ClusterGroupStore final : public GroupStore {
 public:
  ClusterGroupStore(SharedReadState& read_state, FreeSpace& free_space, FailedSyncs& failed_syncs,
                    StoreId store, const Options& options)
      : map_(read_state.map),
        directory_(read_state.directory),
        replica_server_(read_state.replica_server),
        read_state_(read_state),
        free_space_(free_space),
        failed_syncs_(failed_syncs),
        store_(store),
        sealer_(map_, directory_, replica_server_.suspects(), options),
        sources_(known_group_limit(options)) {}

  FreeSpace& local_space() override { return free_space_; }
  uint64_t free_space_for(SpacePriority priority) override;
  FailedSyncs& failed_syncs() override { return failed_syncs_; }

  Result<std::shared_ptr<OpenGroup>> create(extentstore::GroupOrigin origin,
                                            SpacePriority priority) override;
  Result<std::unique_ptr<extentstore::PackedWriter>> create_packed() override;
  Status seal(extentstore::PackedWriter& writer) override;
  Result<std::vector<extentstore::RecordLabel>> recover(GroupId id, RecordNo from) override;
  Status seal_abandoned(GroupId id) override;
  Result<Removal> remove(const GcLease& lease, GroupId id,
                         const vdiskmap::GroupRecord& record) override;

  Result<std::shared_ptr<const GroupSource>> reader(const ReadPermit& permit, GroupId id) override;
  // gc on another node does not wait for this node's reads before it removes a group whose extents
  // it has moved. A read that fails for that reason finds the new place at its next attempt.
  int read_attempts() const override { return 3; }
  // A prefetch is only a hint, and may fail merely because gc on another node has moved the data.
  Status outcome_of_prefetch(Error /*error*/) const override { return {}; }
  bool is_inconclusive(const Error& error) const override { return error.code == Code::kExhausted; }
  bool is_stalled() override { return false; }

  Result<uint64_t> bytes(GroupId id, const vdiskmap::GroupRecord& record) override;
  Result<Checked> check(GroupId id, const vdiskmap::GroupRecord& record, const Pace& pace) override;
  Result<std::vector<std::string>> stray_files() override;

  // Drops the group's cached reader. Call it when the group's replicas have changed.
  void forget(GroupId id) { sources_.erase(id); }

 private:
  // Chooses the replicas of a new group. The first is on this node if possible, for local reads.
  Result<Replicas> place(SpacePriority priority, const std::vector<NodeId>& excluded);
  Status remove_from_map_and_nodes(GroupId id, const vdiskmap::GroupRecord& record);
  Status check_only_replica(GroupId id);
  // Returns the callback that records a failed sync of the group against the disk.
  ReplicatedGroup::OnFailedSeal note_for(vdiskmap::DiskId disk, GroupId group);

  vdiskmap::GroupMap& map_;
  NodeDirectory& directory_;
  ReplicaServer& replica_server_;
  SharedReadState& read_state_;
  FreeSpace& free_space_;
  FailedSyncs& failed_syncs_;
  const StoreId store_;
  Sealer sealer_;
  std::atomic<uint64_t> placed_ = 0;
  LruCache<GroupId, std::shared_ptr<const GroupSource>> sources_;
  Mutex mutex_;
  // The groups that this node is writing.
  std::map<GroupId, std::weak_ptr<ReplicatedGroup>> open_ VDISK_GUARDED_BY(mutex_);
};

}  // namespace vdisk::blockdev
