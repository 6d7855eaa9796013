// Ends an open group: after a failure, when it is full, or when its writer has gone.
//
// Invariants:
// - A record is acknowledged only once every listed copy has it, or the group is sealed with it.
//   So the longest copy that has lost nothing has all that was acknowledged.
// - The map says that a group is sealed only once enough copies have all of it, durably, and it
//   then lists those alone.
// - The first seal stands.
#pragma once

#include "blockdev/cluster/placement.h"

namespace vdisk::blockdev {

// Thread-safe.
class Sealer {
 public:
  Sealer(vdiskmap::GroupMap& map, Roster& roster, const Options& options)
      : map_(map), roster_(roster), absence_(options.absence) {}

  // Returns the length at which it is sealed. All before `from` is known to have been durable. Its
  // writer gives the length that it has `written`, and may get a shorter one.
  Result<RecordNo> seal(GroupId group, RecordNo from, std::optional<RecordNo> written);
  // For one whose only copy, on this node, is whole and durable.
  Status copy_and_seal(GroupId group, uint64_t length);

 private:
  using Answers = std::vector<std::pair<NodeId, Result<calls::Closed>>>;

  Answers close_all(GroupId group, const Replicas& replicas, RecordNo from);
  Result<RecordNo> longest(GroupId group, const Answers& answers, std::optional<RecordNo> written);
  Status add_copies(GroupId group, uint64_t length, size_t count, std::vector<NodeId> shunned,
                    std::vector<NodeId>& whole);

  vdiskmap::GroupMap& map_;
  Roster& roster_;
  const std::chrono::milliseconds absence_;
};

}  // namespace vdisk::blockdev
