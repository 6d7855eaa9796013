// A folder of extent groups, with a superblock that names its store and node.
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
  // Durably makes a drive of a folder that is absent or empty, or that an interrupted call for
  // the same store left without any extent group.
  static Status format(FileSystem& files, const std::string& folder, DriveIdentity identity);

  // Inspects the drive. Never fails: state() says what is wrong with it. The drive counts as hung
  // once a short call has taken `timeout`. With none it has no threads, and is never hung.
  Drive(FileSystem& files, std::string folder, DriveIdentity identity,
        std::chrono::milliseconds timeout = {});
  Drive(const Drive&) = delete;
  ~Drive();

  DriveId id() const { return monitor_->identity().drive; }
  const std::string& folder() const { return monitor_->folder(); }
  const std::shared_ptr<DriveMonitor>& monitor() const { return monitor_; }

  // These four never touch the drive.
  DriveState state() const { return monitor_->state(); }
  // Whether its groups may be readable: it is not missing, hung (kUnavailable) or retired.
  Status health() const;
  // Whether it takes new data. The error is state()'s problem.
  Status check_writable() const;
  // In any condition. Zeroes if it has never been measured.
  FileSystemSpace last_space() const { return monitor_->ledger().space(); }

  // Fails unless it takes new data. It waits at most a quarter of a second for fresh figures, and
  // otherwise gives the last ones.
  Result<FileSystemSpace> space() const;
  // Gives it a bad health until the next start, unless `cause` is a shortage. Returns whether that
  // is news.
  bool retire(const Error& cause) const { return monitor_->retire(cause); }
  // Inspects the drive again, and returns its health().
  Status check_superblock() const;

  // The new, empty group is durable on return. A drive that was failing is given the chance.
  Result<GroupFile> create_group(GroupId group, GroupOrigin origin, Encoding encoding) const;
  // Tolerates a damaged group header, since every record proves where it belongs. For reading, it
  // waits for a hung drive unless the caller holds a BoundedWait.
  Result<GroupFile> open_group(GroupId group, OpenMode mode) const;
  // For mending: it is made, empty, if it is not there.
  Result<GroupFile> restore_group(GroupId group) const;
  Result<bool> has_group(GroupId group) const;
  // kCorrupt if its header is damaged.
  Status check_group(GroupId group) const;
  // Zero if it has no file.
  Result<uint64_t> group_bytes(GroupId group) const;
  // Durably. It need not be there.
  Status remove_group(GroupId group) const;
  // The paths in its folder of groups, each with the group that it names, if any.
  Result<std::vector<std::pair<std::string, GroupId>>> list_groups() const;

 private:
  const std::shared_ptr<DriveMonitor> monitor_;
};

}  // namespace vdisk::extentstore
