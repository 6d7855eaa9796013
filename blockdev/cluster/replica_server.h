// The replicas of extent groups that are on this node's drives, as the node serves them to writers,
// readers and repairs. It is the receiving end of ReplicatedGroup: append() writes records to a
// replica's file, and sync() makes them durable.
//
// Invariants:
// - A replica takes appends only in order, only until it is closed, and only until its node
//   restarts. So closing one replica, or restarting its node, fences the group's writer.
// - A rebuilt replica enters the group map only once it is whole and durable, and a file is removed
//   only if the map does not list it. Both happen under the GroupLock.
// - A block is given up as damaged only once every replica that might have it has been read.
// - Every byte is reserved before it is written, so a drive keeps its reserve of free space however
//   many writers there are.
// - A drive is retired when a write or sync on it fails, but not for a passing shortage, such as of
//   memory, nor for being read-only, hung or gone.
#pragma once

#include <map>
#include <set>

#include "base/log.h"
#include "base/mutex.h"
#include "blockdev/cluster/placement.h"
#include "blockdev/cluster/replica_files.h"
#include "blockdev/cluster/suspect_replicas.h"
#include "blockdev/io/pace.h"
#include "extentstore/group_writer.h"

namespace vdisk::blockdev {

// Thread-safe.
class ReplicaServer {
 public:
  ReplicaServer(vdiskmap::GroupMap& map, FreeSpace& free_space, NodeDirectory& directory,
                const Options& options, Log log)
      : map_(map),
        free_space_(free_space),
        directory_(directory),
        log_(std::move(log)),
        files_(free_space.drives(), options) {}

  void add_handlers(RpcHandlers& handlers);

  ReplicaFiles& files() { return files_; }
  SuspectReplicas& suspects() { return suspects_; }

  // Returns null unless this node has a replica of the group that is open for appends.
  std::shared_ptr<extentstore::GroupWriter> writer(GroupId group);
  // Notes that a write or sync has failed. It retires the drive if the error calls for that.
  void note_failure(DriveId drive, const Error& error);

  // These two do what the calls of the same names describe. They are in replica_server_repair.cc.
  Result<extentstore::RepairReport> repair_replica(const calls::RepairReplica& request,
                                                   const Pace& pace);
  Status remove_unlisted(GroupId group);

 private:
  // Keeps the creating, closing, repairing and removing of one group's replica from overlapping.
  class GroupLock {
   public:
    GroupLock(ReplicaServer& server, GroupId group);
    GroupLock(const GroupLock&) = delete;
    ~GroupLock();

   private:
    ReplicaServer& server_;
    const GroupId group_;
  };
  using Reservation = extentstore::SpaceLedger::Reservation;

  Status create(const calls::Create& request);
  Status append(GroupId group, RecordNo first, std::string_view bytes,
                extentstore::Caching caching);
  Status sync(GroupId group);
  Result<calls::Closed> close(const calls::Close& request);
  Result<std::string> read(const calls::Read& request);
  // Ends the appends to an open replica, syncs it, and returns its length. It fails if the drive
  // hangs.
  Result<RecordNo> finish(const std::shared_ptr<extentstore::GroupWriter>& open);
  // Reserves the space that the replica's file needs to grow to `bytes`.
  Result<Reservation> reserve_growth(const extentstore::Drive& drive,
                                     const extentstore::GroupFile& replica, uint64_t bytes,
                                     SpacePriority priority);
  // Returns the replicas from which to repair the one on `drive`, in the order in which to ask
  // them.
  Replicas sources_for(GroupId group, const Replicas& replicas, DriveId drive);
  // Removes the group's writer from writers_, so that later appends and syncs are refused.
  std::shared_ptr<extentstore::GroupWriter> take_writer(GroupId group);
  // Returns the outcome of a write to the drive, after passing any error to note_failure().
  template <typename T>
  Result<T> watched(DriveId drive, Result<T> outcome) {
    if (!outcome) note_failure(drive, outcome.error());
    return outcome;
  }

  vdiskmap::GroupMap& map_;
  FreeSpace& free_space_;
  NodeDirectory& directory_;
  const Log log_;
  ReplicaFiles files_;
  SuspectReplicas suspects_;

  Mutex mutex_;
  CondVar unlocked_;
  std::set<GroupId> locked_ VDISK_GUARDED_BY(mutex_);  // The groups that have a GroupLock.
  std::map<GroupId, std::shared_ptr<extentstore::GroupWriter>> writers_ VDISK_GUARDED_BY(mutex_);
  // Some file systems do not subtract unsynced writes from their free space. There, an append's
  // reservation is kept here until the next sync.
  std::map<GroupId, Reservation> unsynced_ VDISK_GUARDED_BY(mutex_);
};

// The size of one replica's file, for a group of that length (see GroupRecord::sealed_at).
uint64_t bytes_of(const vdiskmap::GroupRecord& record, uint64_t length);

}  // namespace vdisk::blockdev
