#pragma once

#include "blockdev/cluster/copied_source.h"
#include "blockdev/cluster/sealer.h"

namespace vdisk::blockdev {

// The groups of a cluster. A group leaves the map first, and then each node sweeps its file away.
class ClusterGroups final : public Groups {
 public:
  ClusterGroups(Reading& reading, Room& room, FailedSyncs& failed_syncs, StoreId store,
                const Options& options)
      : map_(reading.map),
        roster_(reading.roster),
        keeper_(reading.keeper),
        reading_(reading),
        room_(room),
        failed_syncs_(failed_syncs),
        store_(store),
        sealer_(map_, roster_, keeper_, options),
        sources_(16 * options.open_groups) {}

  Room& room() override { return room_; }
  uint64_t room_for(Claim claim) override;
  FailedSyncs& failed_syncs() override { return failed_syncs_; }

  Result<std::shared_ptr<OpenGroup>> create(extentstore::GroupOrigin origin, Claim claim) override;
  Result<std::unique_ptr<extentstore::PackedWriter>> create_packed() override;
  Status seal(extentstore::PackedWriter& writer) override;
  Result<std::vector<extentstore::RecordLabel>> recover(GroupId id, RecordNo from) override;
  Status remove(GroupId id, const vdiskmap::GroupRecord& record) override;

  Result<std::shared_ptr<const GroupSource>> reader(GroupId id) override;
  Result<uint64_t> bytes(GroupId id, const vdiskmap::GroupRecord& record) override;
  Result<Checked> check(GroupId id, const vdiskmap::GroupRecord& record, const Pace& pace) override;
  Result<std::vector<std::string>> stray_files() override;

  // For when its copies have moved.
  void forget(GroupId id) { sources_.erase(id); }

 private:
  Result<Replicas> place(Claim claim, const std::vector<NodeId>& shunned);
  Status check_only_copy(GroupId id);
  CopiedGroup::OnFailedSeal note_for(vdiskmap::DiskId disk, GroupId group);

  vdiskmap::GroupMap& map_;
  Roster& roster_;
  Keeper& keeper_;
  Reading& reading_;
  Room& room_;
  FailedSyncs& failed_syncs_;
  const StoreId store_;
  Sealer sealer_;
  std::atomic<uint64_t> placed_ = 0;
  LruCache<GroupId, std::shared_ptr<const GroupSource>> sources_;
  std::mutex mutex_;
  std::map<GroupId, std::weak_ptr<CopiedGroup>> open_;  // Those that this node writes.
};

}  // namespace vdisk::blockdev
