// The seam for where an extent group's bytes are kept. On one machine a group is one file
// (LocalGroupStore). In a cluster it has replicas on several nodes (ClusterGroupStore).
//
// Invariants:
// - A group is in the group map before it is on a drive.
// - A group's content is durable before the map says that it is sealed.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "base/log.h"
#include "blockdev/io/free_space.h"
#include "blockdev/io/pace.h"
#include "blockdev/io/read_guard.h"
#include "extentstore/group_reader.h"
#include "extentstore/group_writer.h"
#include "extentstore/packed_writer.h"
#include "vdiskmap/group_map.h"

namespace vdisk::blockdev {

class FailedSyncs;
class GcLease;

// An extent group that is being written. It is thread-safe, but only one thread appends at a time.
//
// A record passes through three states:
// 1. append() gives it a number, and may keep it only in this process's memory.
// 2. After replicate() it is in every replica's file, so it outlives SIGKILL and the loss of
//    a node.
// 3. After sync() it is durable on every replica's drive, so it outlives a power cut.
class OpenGroup {
 public:
  virtual ~OpenGroup() = default;

  virtual GroupId id() const = 0;
  // The number that the next record will get.
  virtual RecordNo end() = 0;
  // Whether a failure has closed the group to appends, although its records are safe once it has
  // been sealed. The writer then goes on in a new group.
  virtual bool needs_new_group() { return false; }
  // Whether a new group would be placed better: on a healthier drive, or with more replicas.
  virtual bool is_misplaced() { return false; }
  // Whether a call on the group may be blocked in a drive that is hung.
  virtual bool is_on_hung_drive() { return false; }
  // Fails with kNoSpace unless the group's drives can take that many bytes more.
  virtual Status check_free_space(uint64_t bytes, SpacePriority priority) = 0;
  // Sets space aside on this node's drive for the next append.
  virtual Status reserve(uint64_t /*bytes*/, SpacePriority /*priority*/) { return {}; }

  // Returns the number of the first record.
  virtual Result<RecordNo> append(std::span<const extentstore::NewRecord> records,
                                  extentstore::Caching caching) = 0;
  // Returns once every append so far has reached all replicas, and so outlives this node.
  virtual Status replicate() { return {}; }
  // Returns once every append so far can be read through GroupStore::reader.
  virtual Status make_readable() { return {}; }
  // Returns once every append so far is durable, and so outlives a power cut.
  virtual Status sync() = 0;
  // Syncs the group, and records in the group map that it takes no more records.
  virtual Status seal() = 0;
  // The failure that keeps the group from ever being synced again, if there has been one.
  virtual Status health() = 0;
  // Called about once a second while the metastore takes no changes, which means that no checkpoint
  // syncs the group. A group with only one copy must then find out whether its drive has failed
  // too, before a restart hides that.
  virtual Status probe_drive() { return {}; }
};

// Reads an extent group, from whichever replica serves, and verifies each checksum. Thread-safe.
class GroupSource {
 public:
  using RecordRun = extentstore::RecordRun;

  virtual ~GroupSource() = default;

  // Fills `blocks` from consecutive records of a plain group.
  virtual Status read(RecordNo first, std::span<char> blocks) const = 0;
  virtual Status read_each(std::span<const RecordRun> stretches) const {
    for (const auto& [first, blocks] : stretches) VDISK_TRY(read(first, blocks));
    return {};
  }
  // Fills `blocks` from the compressed slice at those bytes of a packed group.
  virtual Status read_slice(uint64_t offset, uint64_t length, std::span<char> blocks) const = 0;

  // These three are about the page cache.
  virtual void prefetch(uint64_t offset, uint64_t length) const = 0;
  virtual void drop_cached() const = 0;
  virtual bool seems_cached() const = 0;

  // Counts bytes that a client has read, so that a busy group can get a replica near its readers.
  virtual void note_use(uint64_t /*bytes*/) const {}
};

// Thread-safe.
class GroupStore {
 public:
  struct Checked {
    uint64_t repaired = 0;  // In bytes.
    std::vector<std::string> warnings;
  };
  struct Removal {
    std::optional<Error> refusal;  // Why a drive has kept the group, which then stays in the map.
  };

  virtual ~GroupStore() = default;

  // The free space of this node's own drives.
  virtual FreeSpace& local_space() = 0;
  // How many bytes a new group could take, wherever it would be placed.
  virtual uint64_t free_space_for(SpacePriority priority) = 0;
  virtual FailedSyncs& failed_syncs() = 0;
  // Probes the drives, without waiting for any of them. Call it several times a second.
  virtual void maintain(const Log& log) { local_space().drives().probe(log); }

  virtual Result<std::shared_ptr<OpenGroup>> create(extentstore::GroupOrigin origin,
                                                    SpacePriority priority) = 0;
  // Creates a group for compressed slices, which gc writes in one go and then passes to seal().
  virtual Result<std::unique_ptr<extentstore::PackedWriter>> create_packed() = 0;
  virtual Status seal(extentstore::PackedWriter& writer) = 0;
  // Seals a group whose writer has gone, if it is open, and lists its records from `from` on.
  virtual Result<std::vector<extentstore::RecordLabel>> recover(GroupId id, RecordNo from) = 0;
  // Called for an open group that holds live data, and that no journal names any more. Where lost
  // replicas are rebuilt, this seals the group, since only a sealed group can be rebuilt.
  virtual Status seal_abandoned(GroupId id) = 0;
  // Removes a group to which nothing refers. An error means that the metastore has failed.
  virtual Result<Removal> remove(const GcLease& lease, GroupId id,
                                 const vdiskmap::GroupRecord& record) = 0;

  // `permit` must outlast the reads. It must also have begun before the caller learnt of the group
  // from the extent map. A group of a disk's own journal is protected otherwise: see read_guard.h.
  virtual Result<std::shared_ptr<const GroupSource>> reader(const ReadPermit& permit,
                                                            GroupId id) = 0;
  // How often a read is tried, with its place looked up afresh each time, before it fails.
  virtual int read_attempts() const = 0;
  // What a client is told of a prefetch that has failed with `error`.
  virtual Status outcome_of_prefetch(Error error) const = 0;
  // Whether a read that failed with `error` says nothing about the data, so that scrub must not
  // report damage. An example is a shortage of descriptors.
  virtual bool is_inconclusive(const Error& error) const = 0;
  // Whether requests may have to wait for a hung drive, since no other replica can stand in for it.
  virtual bool is_stalled() = 0;

  // The size of one replica of the group.
  virtual Result<uint64_t> bytes(GroupId id, const vdiskmap::GroupRecord& record) = 0;
  // For scrub: checks what reading the group's blocks would not, such as its header and its other
  // replicas, and repairs what it can.
  virtual Result<Checked> check(GroupId id, const vdiskmap::GroupRecord& record,
                                const Pace& pace) = 0;
  // The paths of the files in this node's group folders that are not groups of the store.
  virtual Result<std::vector<std::string>> stray_files() = 0;
};

}  // namespace vdisk::blockdev
