// Opens the files of this node's replicas, and keeps some of them open for reading.
#pragma once

#include <memory>
#include <utility>

#include "blockdev/io/free_space.h"
#include "blockdev/io/open_file_cache.h"
#include "extentstore/group_file.h"

namespace vdisk::blockdev {

// Thread-safe.
class ReplicaFiles {
 public:
  ReplicaFiles(extentstore::Drives& drives, const Options& options)
      : drives_(drives), cache_(options) {}

  // Opens the file without caching it. A missing file gives kCorrupt, since callers ask only for
  // replicas that the group map lists.
  Result<extentstore::GroupFile> open(GroupId group, DriveId drive, OpenMode mode);
  // Returns the file, open for reading.
  Result<std::shared_ptr<const extentstore::GroupFile>> get(GroupId group, DriveId drive);
  // Returns null if the file would have to be opened, which may wait for the drive.
  std::shared_ptr<const extentstore::GroupFile> get_if_open(GroupId group, DriveId drive);
  void forget(GroupId group, DriveId drive) { cache_.forget({group, drive}); }
  // A file system that has failed can be mounted again only once its files are closed.
  void close_on_failed_drives();

 private:
  extentstore::Drives& drives_;
  OpenFileCache<std::pair<GroupId, DriveId>, extentstore::GroupFile> cache_;
};

}  // namespace vdisk::blockdev
