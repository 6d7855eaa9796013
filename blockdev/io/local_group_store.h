#pragma once

#include "blockdev/io/failed_sync_files.h"
#include "blockdev/io/group_store.h"
#include "blockdev/io/open_file_cache.h"
#include "vdiskmap/maps.h"

namespace vdisk::blockdev {

// The groups of a store on one machine, each of which is one file. A group stays in the map until
// its file has gone.
class LocalGroupStore final : public GroupStore {
 public:
  LocalGroupStore(vdiskmap::Maps& maps, extentstore::Drives& drives, NodeId node,
                  const Options& options, std::shared_ptr<FailedSyncFiles> failed_syncs);

  FreeSpace& local_space() override { return free_space_; }
  uint64_t free_space_for(SpacePriority priority) override { return free_space_.most(priority); }
  FailedSyncFiles& failed_syncs() override { return *failed_syncs_; }
  void maintain(const Log& log) override;

  Result<std::shared_ptr<OpenGroup>> create(extentstore::GroupOrigin origin,
                                            SpacePriority priority) override;
  Result<std::unique_ptr<extentstore::PackedWriter>> create_packed() override;
  Status seal(extentstore::PackedWriter& writer) override;
  Result<std::vector<extentstore::RecordLabel>> recover(GroupId id, RecordNo from) override;
  Status seal_abandoned(GroupId /*id*/) override { return {}; }
  Result<Removal> remove(const GcLease& lease, GroupId id,
                         const vdiskmap::GroupRecord& record) override;

  Result<std::shared_ptr<const GroupSource>> reader(const ReadPermit& permit, GroupId id) override;
  int read_attempts() const override { return 2; }
  Status outcome_of_prefetch(Error error) const override { return Failure(std::move(error)); }
  // kUnavailable means here that a drive is hung.
  bool is_inconclusive(const Error& error) const override {
    return error.code == Code::kExhausted || error.code == Code::kUnavailable;
  }
  bool is_stalled() override { return !free_space_.drives().check_none_hung(); }

  Result<uint64_t> bytes(GroupId id, const vdiskmap::GroupRecord& record) override;
  Result<Checked> check(GroupId id, const vdiskmap::GroupRecord& record, const Pace& pace) override;
  Result<std::vector<std::string>> stray_files() override;

  // Only LocalGroup uses these three.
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
                              SpacePriority priority);
  Status remove_files_and_record(GroupId id, const vdiskmap::GroupRecord& record);
  Result<Labels> recover_in_place(GroupId id, const vdiskmap::GroupRecord& record, RecordNo from);
  Result<Labels> recover_unwritable(GroupId id, const vdiskmap::GroupRecord& record, RecordNo from);
  // Runs `attempt`. If that lacks a file descriptor, this closes the cached files and runs it
  // again.
  template <typename Attempt>
  auto with_descriptor(const Attempt& attempt);
  Result<const extentstore::Drive*> drive_of(GroupId id, const vdiskmap::GroupRecord& record);
  Result<extentstore::GroupFile> open(GroupId id, const vdiskmap::GroupRecord& record,
                                      OpenMode mode);

  metastore::Store& metadata_;
  vdiskmap::GroupMap& map_;
  FreeSpace free_space_;
  const NodeId node_;
  const std::shared_ptr<FailedSyncFiles> failed_syncs_;
  OpenFileCache<GroupId, Source> readers_;
};

}  // namespace vdisk::blockdev
