// A node's copies of extent groups, as it serves them to owners, readers and repairs.
//
// Invariants:
// - A copy takes appends only in the run of the node that made it, in order, and until it is
//   closed. So a closed or restarted copy fences its writer.
// - A copy enters the map only once it is whole and durable, and a file is removed only if the map
//   does not list it. Both happen under the group's lock here.
// - A drive on which a write or sync fails is retired.
#pragma once

#include <condition_variable>
#include <set>

#include "base/log.h"
#include "base/lru_cache.h"
#include "blockdev/cluster/placement.h"
#include "blockdev/space/pace.h"
#include "extentstore/group_writer.h"

namespace vdisk::blockdev {

// Thread-safe.
class Keeper {
 public:
  Keeper(vdiskmap::GroupMap& map, Room& room, Roster& roster, const Options& options, Log log)
      : map_(map),
        room_(room),
        roster_(roster),
        log_(std::move(log)),
        files_(open_group_limit(options)) {}

  void add_services(Services& services);

  // Null unless it is open.
  std::shared_ptr<extentstore::GroupWriter> writer(GroupId group);
  Result<std::shared_ptr<const extentstore::GroupFile>> file(GroupId group, DriveId drive);
  Result<extentstore::MendReport> mend(const calls::Mend& order, const Pace& pace);
  Status sweep(GroupId group);

  // Retires the drive if that is what the error calls for.
  void note_failure(DriveId drive, const Error& error);
  // Told of each copy of this node that a read has found damaged, or missing.
  void note_damage(GroupId group);
  std::set<GroupId> take_damaged();

 private:
  class Lock;

  Status create(const calls::Create& order);
  Status append(const calls::Append& order, std::string_view records);
  Status sync(GroupId group);
  Result<calls::Closed> close(const calls::Close& order);
  Result<std::string> read(const calls::Read& order);
  Result<extentstore::GroupFile> open(GroupId group, DriveId drive, OpenMode mode);
  Result<const extentstore::Drive*> drive_for_copy(const vdiskmap::GroupRecord& record,
                                                   uint64_t bytes);
  std::shared_ptr<extentstore::GroupWriter> take_writer(GroupId group);
  template <typename T>
  Result<T> watched(DriveId drive, Result<T> outcome);

  vdiskmap::GroupMap& map_;
  Room& room_;
  Roster& roster_;
  const Log log_;
  LruCache<std::pair<GroupId, DriveId>, std::shared_ptr<const extentstore::GroupFile>> files_;

  std::mutex mutex_;
  std::condition_variable unlocked_;
  std::set<GroupId> locked_;
  std::map<GroupId, std::shared_ptr<extentstore::GroupWriter>> writers_;
  std::set<GroupId> damaged_;
};

// Of each copy.
uint64_t bytes_of(const vdiskmap::GroupRecord& record, uint64_t length);

}  // namespace vdisk::blockdev
