// A drive is a folder, usually on a device of its own, that holds one file for each extent group.
// Its superblock names the store and the node that it belongs to. This class creates, opens and
// removes the groups' files; GroupWriter and group_reader.h deal with their content.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "extentstore/drive_monitor.h"
#include "extentstore/group_file.h"

namespace vdisk::extentstore {

// Thread-safe. Unless a call says otherwise, it fails with kUnavailable on a drive that is or
// becomes hung, and does not wait for it.
class Drive {
 public:
  // Durably makes a drive of a folder. The folder must be absent or empty, or be a drive of the
  // same store and node without any extent group, such as an interrupted call leaves.
  static Status format(FileSystem& files, const std::string& folder, DriveIdentity identity);

  // Inspects the drive. This never fails; state() says what is wrong with the drive. The drive
  // counts as hung once a short call has taken `timeout`. With a timeout of zero it has no threads,
  // and never counts as hung. `clock` must outlive any call that hangs.
  Drive(FileSystem& files, std::string folder, DriveIdentity identity,
        std::chrono::milliseconds timeout = {}, const Clock& clock = Clock::system());
  Drive(const Drive&) = delete;
  ~Drive();

  DriveId id() const { return monitor_->identity().drive; }
  const std::string& folder() const { return monitor_->folder(); }
  const std::shared_ptr<DriveMonitor>& monitor() const { return monitor_; }

  // These four return what is already known, and never touch the drive.
  DriveState state() const { return monitor_->state(); }
  // Succeeds if the drive's groups may be readable, which means that it is not missing, hung
  // (kUnavailable) or retired.
  Status health() const;
  // Succeeds if the drive takes new data. Otherwise the error is state()'s problem.
  Status check_writable() const;
  // The last known space, whatever the drive's condition. It is all zero before the first
  // measurement.
  FileSystemSpace last_space() const { return monitor_->ledger().space(); }

  // Fails unless the drive takes new data. It waits at most a quarter of a second for a fresh
  // measurement, and otherwise returns the last one.
  Result<FileSystemSpace> space() const;
  // Takes the drive out of use until the next start, unless `cause` is a shortage. Returns true
  // only if this call has retired it.
  bool retire(const Error& cause) const { return monitor_->retire(cause); }
  // Inspects the drive again, and returns its health().
  Status check_superblock() const;

  // The new, empty group is durable on return. This is also tried on a failing drive, which counts
  // as working again if it succeeds.
  Result<GroupFile> create_group(GroupId group, GroupOrigin origin, Encoding encoding) const;
  // Tolerates a damaged group header, since each record's checksum proves which group it belongs
  // to. With OpenMode::kRead it blocks on a hung drive, unless the caller holds a BoundedWait.
  Result<GroupFile> open_group(GroupId group, OpenMode mode) const;
  // Does the same for reading, but does not read the header. It is for a group that open_group()
  // has opened before.
  Result<GroupFile> reopen_group(GroupId group) const;
  // Opens the group's file for a repair, and creates it empty if it is absent.
  Result<GroupFile> restore_group(GroupId group) const;
  Result<bool> has_group(GroupId group) const;
  // Fails with kCorrupt if the group's header is damaged.
  Status check_group(GroupId group) const;
  // The size of the group's file, or zero if there is none.
  Result<uint64_t> group_bytes(GroupId group) const;
  // Removes the group's file durably. It also succeeds if there is no such file.
  Status remove_group(GroupId group) const;
  // The path of each file in the drive's folder of groups, with the group that its name stands for.
  // The id is zero for a file that is not named like a group.
  Result<std::vector<std::pair<std::string, GroupId>>> list_groups() const;
  // The groups that have a file on the drive, in order.
  Result<std::vector<GroupId>> list_group_ids() const;

 private:
  const std::shared_ptr<DriveMonitor> monitor_;
};

}  // namespace vdisk::extentstore
