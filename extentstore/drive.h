// A folder of extent groups, with a superblock that names its store and node.
#pragma once

#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "extentstore/group_file.h"

namespace vdisk::extentstore {

struct DriveIdentity {
  StoreId store;
  NodeId node;
  DriveId drive;

  bool operator==(const DriveIdentity&) const = default;
};

// Thread-safe.
class Drive {
 public:
  // Durably makes a drive of a folder that is absent or empty, or that an interrupted call for
  // the same store left without any extent group.
  static Status format(FileSystem& files, const std::string& folder, DriveIdentity identity);

  // Reads the superblock. Never fails: a drive that is missing or not the one expected has a bad
  // health(), and refuses every other call.
  Drive(FileSystem& files, std::string folder, DriveIdentity identity);

  DriveId id() const { return identity_.drive; }
  const std::string& folder() const { return folder_; }
  Status health() const;
  // Gives it a bad health until the next start. Returns whether it had a good one.
  bool retire(const Error& cause) const;
  // Reads the superblock again.
  Status check_superblock() const;
  Result<FileSystemSpace> space() const;

  // The new, empty group is durable on return.
  Result<GroupFile> create_group(GroupId group, GroupOrigin origin, Encoding encoding) const;
  // Tolerates a damaged group header, since every record proves where it belongs.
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
  std::string path_of(GroupId group) const;
  Result<GroupFile> open_file(GroupId group, OpenMode mode) const;

  FileSystem& files_;
  const std::string folder_;
  const DriveIdentity identity_;
  mutable std::mutex mutex_;
  mutable Status health_;
};

}  // namespace vdisk::extentstore
