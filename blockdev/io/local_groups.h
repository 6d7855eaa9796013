#pragma once

#include "base/lru_cache.h"
#include "blockdev/io/failed_sync_files.h"
#include "blockdev/io/groups.h"

namespace vdisk::blockdev {

// The groups of a store on one machine, each with one copy. A group stays in the map until its
// file has gone.
class LocalGroups final : public Groups {
 public:
  LocalGroups(vdiskmap::GroupMap& map, extentstore::Drives& drives, NodeId node,
              const Options& options, std::shared_ptr<FailedSyncFiles> failed_syncs);

  Room& room() override { return room_; }
  uint64_t room_for(Claim claim) override { return room_.most(claim); }
  FailedSyncFiles& failed_syncs() override { return *failed_syncs_; }
  void maintain(const Log& log) override;

  Result<std::shared_ptr<OpenGroup>> create(extentstore::GroupOrigin origin, Claim claim) override;
  Result<std::unique_ptr<extentstore::PackedWriter>> create_packed() override;
  Status seal(extentstore::PackedWriter& writer) override;
  Result<std::vector<extentstore::RecordLabel>> recover(GroupId id, RecordNo from) override;
  Status remove(GroupId id, const vdiskmap::GroupRecord& record) override;

  Result<std::shared_ptr<const GroupSource>> reader(GroupId id) override;
  Result<uint64_t> bytes(GroupId id, const vdiskmap::GroupRecord& record) override;
  Result<Checked> check(GroupId id, const vdiskmap::GroupRecord& record, const Pace& pace) override;
  Result<std::vector<std::string>> stray_files() override;

  // These three are for LocalGroup.
  vdiskmap::GroupMap& map() { return map_; }
  // Whether a drive other than this one takes writes.
  bool has_other_drive(const extentstore::Drive& drive);
  // Copies an open group, which takes no more records, from `drive` to another and seals it there.
  Status move_and_seal(const extentstore::GroupFile& group, const extentstore::Drive& drive,
                       RecordNo durable_end, RecordNo end);

 private:
  class Source;
  using Labels = std::vector<extentstore::RecordLabel>;
  struct Created {
    extentstore::GroupFile file;
    const extentstore::Drive* drive;
  };

  Result<Created> create_file(extentstore::GroupOrigin origin, extentstore::Encoding encoding,
                              Claim claim);
  Result<Labels> recover_in_place(GroupId id, const vdiskmap::GroupRecord& record, RecordNo from);
  Result<Labels> recover_unwritable(GroupId id, const vdiskmap::GroupRecord& record, RecordNo from);
  // Runs `attempt` again with the cache's descriptors given up, if it lacked one.
  template <typename Attempt>
  auto with_descriptor(const Attempt& attempt);
  Result<const extentstore::Drive*> drive_of(GroupId id, const vdiskmap::GroupRecord& record);
  Result<extentstore::GroupFile> open(GroupId id, const vdiskmap::GroupRecord& record,
                                      OpenMode mode);

  vdiskmap::GroupMap& map_;
  Room room_;
  const NodeId node_;
  const std::shared_ptr<FailedSyncFiles> failed_syncs_;
  LruCache<GroupId, std::shared_ptr<const Source>> readers_;
};

}  // namespace vdisk::blockdev
