#pragma once

#include "base/lru_cache.h"
#include "blockdev/groups.h"

namespace vdisk::blockdev {

// The groups of a store on one machine, each with one copy. A group stays in the map until its
// file has gone.
class LocalGroups final : public Groups {
 public:
  LocalGroups(vdiskmap::GroupMap& map, extentstore::Drives& drives, NodeId node,
              const Options& options)
      : map_(map), room_(drives, options), node_(node), readers_(options.open_groups) {}

  Room& room() override { return room_; }
  uint64_t room_for(Claim claim) override { return room_.most(claim); }

  Result<std::shared_ptr<OpenGroup>> create(extentstore::GroupOrigin origin, Claim claim) override;
  Result<std::unique_ptr<extentstore::PackedWriter>> create_packed() override;
  Status seal(extentstore::PackedWriter& writer) override;
  Result<std::vector<extentstore::RecordLabel>> recover(GroupId id, RecordNo from) override;
  Status remove(GroupId id, const vdiskmap::GroupRecord& record) override;

  Result<std::shared_ptr<const GroupSource>> reader(GroupId id) override;
  Result<uint64_t> bytes(GroupId id, const vdiskmap::GroupRecord& record) override;
  Result<Checked> check(GroupId id, const vdiskmap::GroupRecord& record, const Pace& pace) override;
  Result<std::vector<std::string>> stray_files() override;

 private:
  Result<std::pair<extentstore::GroupFile, DriveId>> create_file(extentstore::GroupOrigin origin,
                                                                 extentstore::Encoding encoding,
                                                                 Claim claim);
  Result<const extentstore::Drive*> drive_of(GroupId id, const vdiskmap::GroupRecord& record);
  Result<extentstore::GroupFile> open(GroupId id, const vdiskmap::GroupRecord& record,
                                      OpenMode mode);

  vdiskmap::GroupMap& map_;
  Room room_;
  const NodeId node_;
  LruCache<GroupId, std::shared_ptr<const GroupSource>> readers_;
};

}  // namespace vdisk::blockdev
