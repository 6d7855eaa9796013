#pragma once

#include "blockdev/cluster/replicated_source.h"
#include "blockdev/cluster/sealer.h"

namespace vdisk::blockdev {

// The groups of a cluster. A group leaves the map first, and then each node sweeps its file away.
class ClusterGroupStore final : public GroupStore {
 public:
  ClusterGroupStore(Reading& reading, FreeSpace& room, FailedSyncs& failed_syncs, StoreId store,
                    const Options& options)
      : map_(reading.map),
        directory_(reading.directory),
        replica_server_(reading.replica_server),
        reading_(reading),
        free_space_(room),
        failed_syncs_(failed_syncs),
        store_(store),
        sealer_(map_, directory_, replica_server_, options),
        sources_(16 * options.open_groups) {}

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
  int read_attempts() const override { return 3; }
  // A prefetch is only a hint, and may fail merely because gc on another node has moved the data.
  Status outcome_of_prefetch(Error /*error*/) const override { return {}; }
  bool is_inconclusive(const Error& error) const override { return error.code == Code::kExhausted; }
  bool is_stalled() override { return false; }

  Result<uint64_t> bytes(GroupId id, const vdiskmap::GroupRecord& record) override;
  Result<Checked> check(GroupId id, const vdiskmap::GroupRecord& record, const Pace& pace) override;
  Result<std::vector<std::string>> stray_files() override;

  // For when its copies have moved.
  void forget(GroupId id) { sources_.erase(id); }

 private:
  Result<Replicas> place(SpacePriority priority, const std::vector<NodeId>& shunned);
  Status remove_from_map_and_nodes(GroupId id, const vdiskmap::GroupRecord& record);
  Status check_only_copy(GroupId id);
  ReplicatedGroup::OnFailedSeal note_for(vdiskmap::DiskId disk, GroupId group);

  vdiskmap::GroupMap& map_;
  NodeDirectory& directory_;
  ReplicaServer& replica_server_;
  Reading& reading_;
  FreeSpace& free_space_;
  FailedSyncs& failed_syncs_;
  const StoreId store_;
  Sealer sealer_;
  std::atomic<uint64_t> placed_ = 0;
  LruCache<GroupId, std::shared_ptr<const GroupSource>> sources_;
  std::mutex mutex_;
  std::map<GroupId, std::weak_ptr<ReplicatedGroup>> open_;  // Those that this node writes.
};

}  // namespace vdisk::blockdev
