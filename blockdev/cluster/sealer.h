// Seals an open extent group: fixes its length, and makes it durable on enough replicas. The writer
// does that when the group is full or a replica has failed. A disk's new owner does it when the
// writer has died, which also fences a writer that was only cut off.
//
// Invariants:
// - A record is acknowledged only once every listed replica has it, or the group is sealed with it.
//   So any replica that has lost nothing has all the acknowledged records, and sealing at the
//   length of the longest replica keeps them.
// - The group map says that a group is sealed only once enough replicas have all of it, durably. It
//   then lists only those replicas, with one exception: if some block is damaged in every replica
//   that answers, the replicas that do not answer stay listed too.
// - A replica of the right length may still be damaged. So its blocks are read back and repaired,
//   unless the group is long and its writer has closed every replica without a failure.
// - If two nodes seal a group at once, the first seal in the map stands, and both get its length.
//
// Its tests are in tests/blockdev/cluster/write_test.cc and drive_test.cc.
#pragma once

#include "blockdev/cluster/placement.h"
#include "blockdev/cluster/suspect_replicas.h"
#include "blockdev/io/options.h"

namespace vdisk::blockdev {

// Thread-safe.
class Sealer {
 public:
  // What a writer knows of the group that it seals.
  struct Writer {
    RecordNo written;          // The end of the records that it has appended.
    RecordNo acknowledged;     // The end of the records that every replica has taken.
    bool lacks_space = false;  // A replica has refused records because its drive is full.
  };

  Sealer(vdiskmap::GroupMap& map, NodeDirectory& directory, SuspectReplicas& suspects,
         const Options& options)
      : map_(map), directory_(directory), suspects_(suspects), absence_(options.absence) {}

  // Returns the sealed length, which may be less than the writer has appended. The records before
  // `from` are known to be durable. `writer` is none if the caller did not write the group.
  Result<RecordNo> seal(GroupId group, RecordNo from, const std::optional<Writer>& writer);
  // Replicates and seals a group whose only replica is on this node, and is whole and durable.
  Status replicate_and_seal(GroupId group, uint64_t length);

 private:
  using Answers = std::vector<std::pair<NodeId, Result<calls::Closed>>>;

  Answers close_all(GroupId group, const Replicas& replicas, RecordNo from);
  // Returns the length of the longest closed replica, or fails if that cannot be trusted yet.
  Result<RecordNo> longest(GroupId group, const Answers& answers, std::optional<RecordNo> written);
  // Whether the writer has closed every replica, and each has all that it appended.
  static bool is_routine(const vdiskmap::GroupRecord& record, const Answers& answers,
                         std::optional<RecordNo> written);
  // Returns a length to seal at that avoids extending replicas on full drives. If enough replicas
  // have all `length` records, it marks the shorter ones as failed. Otherwise it cuts off
  // unacknowledged records.
  RecordNo fit_to_free_space(Answers& answers, RecordNo length, RecordNo acknowledged);
  // Has each closed replica read all its records back, and fetch those that are damaged or missing.
  // Returns the nodes that succeeded.
  std::vector<NodeId> verify(GroupId group, const Answers& answers, RecordNo length,
                             bool bypass_cache);
  // Has each closed replica fetch the records past its end. Returns the nodes that now have
  // `length`.
  std::vector<NodeId> extend(GroupId group, const Answers& answers, RecordNo length);
  // Has more nodes build a replica, and adds them to `whole`, until that has `count`. Unless
  // `may_be_damaged`, a block that no replica has intact is an error.
  Status add_replicas(GroupId group, uint64_t length, size_t count, bool may_be_damaged,
                      std::vector<NodeId> excluded, std::vector<NodeId>& whole);
  // Records the seal in the group map, and requests a scan if the group then needs repair.
  Result<uint64_t> commit(GroupId group, uint64_t length, const std::vector<NodeId>& whole);

  vdiskmap::GroupMap& map_;
  NodeDirectory& directory_;
  SuspectReplicas& suspects_;
  const std::chrono::milliseconds absence_;
};

}  // namespace vdisk::blockdev
