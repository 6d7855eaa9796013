// A node's copies of extent groups, as it serves them to owners, readers and repairs.
//
// Invariants:
// - A copy takes appends only in the run of the node that made it, in order, and until it is
//   closed. So a closed or restarted copy fences its writer.
// - A copy enters the map only once it is whole and durable, and a file is removed only if the map
//   does not list it. Both happen under the group's lock here.
// - A block is given up as damaged only once every copy that might have it has been read.
// - Every byte is reserved before it is written, so the room that a drive keeps holds for any
// number
//   of writers.
// - A drive on which a write or sync fails is retired; never one for a shortage that passes.
#pragma once

#include <condition_variable>
#include <set>

#include "base/log.h"
#include "base/lru_cache.h"
#include "blockdev/cluster/placement.h"
#include "blockdev/io/pace.h"
#include "extentstore/group_writer.h"

namespace vdisk::blockdev {

// Thread-safe.
class ReplicaServer {
 public:
  ReplicaServer(vdiskmap::GroupMap& map, FreeSpace& room, NodeDirectory& directory,
                const Options& options, Log log)
      : map_(map),
        free_space_(room),
        directory_(directory),
        log_(std::move(log)),
        files_(open_group_limit(options)) {}

  void add_services(Services& services);

  // Null unless it is open.
  std::shared_ptr<extentstore::GroupWriter> writer(GroupId group);
  Result<std::shared_ptr<const extentstore::GroupFile>> file(GroupId group, DriveId drive);
  // Null if the file would have to be opened, which may wait for the drive.
  std::shared_ptr<const extentstore::GroupFile> file_if_open(GroupId group, DriveId drive);
  Result<extentstore::MendReport> mend(const calls::Mend& order, const Pace& pace);
  Status sweep(GroupId group);

  // A file system that has failed can be mounted again only once its files are closed.
  void close_files_of_failed_drives();
  // Retires the drive if that is what the error calls for.
  void note_failure(DriveId drive, const Error& error);
  // Told of each copy, on any node, that may be damaged or missing. The healer takes them.
  void note_damage(GroupId group, NodeId node);
  std::set<std::pair<GroupId, NodeId>> take_damaged();

 private:
  class Lock;
  using Reservation = extentstore::SpaceLedger::Reservation;

  Status create(const calls::Create& order);
  Status append(GroupId group, RecordNo first, std::string_view bytes,
                extentstore::Caching caching);
  Status sync(GroupId group);
  Result<calls::Closed> close(const calls::Close& order);
  Result<std::string> read(const calls::Read& order);
  Result<extentstore::GroupFile> open(GroupId group, DriveId drive, OpenMode mode);
  // Ends the appends to an open copy, and syncs it unless its drive hangs.
  Result<RecordNo> finish(const std::shared_ptr<extentstore::GroupWriter>& open);
  // For a file that is to grow to `bytes`.
  Result<Reservation> reserve_growth(const extentstore::Drive& drive,
                                     const extentstore::GroupFile& copy, uint64_t bytes,
                                     SpacePriority priority);
  // The copies to mend one on `drive` from, in the order in which to ask them.
  Replicas sources_for(GroupId group, const Replicas& replicas, DriveId drive);
  std::shared_ptr<extentstore::GroupWriter> take_writer(GroupId group);
  template <typename T>
  Result<T> watched(DriveId drive, Result<T> outcome);

  vdiskmap::GroupMap& map_;
  FreeSpace& free_space_;
  NodeDirectory& directory_;
  const Log log_;
  LruCache<std::pair<GroupId, DriveId>, std::shared_ptr<const extentstore::GroupFile>> files_;

  std::mutex mutex_;
  std::condition_variable unlocked_;
  std::set<GroupId> locked_;
  std::map<GroupId, std::shared_ptr<extentstore::GroupWriter>> writers_;
  // On file systems whose free space does not show unsynced writes.
  std::map<GroupId, Reservation> unsynced_;
  std::set<std::pair<GroupId, NodeId>> damaged_;
};

// Of each copy.
uint64_t bytes_of(const vdiskmap::GroupRecord& record, uint64_t length);

}  // namespace vdisk::blockdev
