// Ends an open group: after a failure, when it is full, or when its writer has gone.
//
// Invariants:
// - A record is acknowledged only once every listed copy has it, or the group is sealed with it.
//   So the longest copy that has lost nothing has all that was acknowledged.
// - The map says that a group is sealed only once enough copies have all of it, durably, and it
//   then lists those alone.
// - A copy's length alone does not make it whole. Its blocks are read back, and mended, unless the
//   group is a long one whose writer closes every copy without a failure.
// - If no copy that answers has some block intact, the copies that do not answer stay listed.
// - The first seal stands.
#pragma once

#include "blockdev/cluster/replica_server.h"

namespace vdisk::blockdev {

// Thread-safe.
class Sealer {
 public:
  // What a writer knows of the group that it seals.
  struct Writer {
    RecordNo written;
    RecordNo acknowledged;
    bool lacks_room = false;  // A copy has refused records, since its drive is full.
  };

  Sealer(vdiskmap::GroupMap& map, NodeDirectory& directory, ReplicaServer& replica_server,
         const Options& options)
      : map_(map),
        directory_(directory),
        replica_server_(replica_server),
        absence_(options.absence) {}

  // Returns the length at which it is sealed, which may be less than its writer has written. All
  // before `from` is known to have been durable.
  Result<RecordNo> seal(GroupId group, RecordNo from, const std::optional<Writer>& writer);
  // For one whose only copy, on this node, is whole and durable.
  Status copy_and_seal(GroupId group, uint64_t length);

 private:
  using Answers = std::vector<std::pair<NodeId, Result<calls::Closed>>>;

  Answers close_all(GroupId group, const Replicas& replicas, RecordNo from);
  Result<RecordNo> longest(GroupId group, const Answers& answers, std::optional<RecordNo> written);
  static bool is_routine(const vdiskmap::GroupRecord& record, const Answers& answers,
                         std::optional<RecordNo> written);
  // Returns a length for which no full drive has to take more, and drops the copies that lack it.
  RecordNo fit_to_room(Answers& answers, RecordNo length, RecordNo acknowledged);
  // Has each closed copy read back all of itself, and fetch what it lacks. Returns those that did.
  std::vector<NodeId> verify(GroupId group, const Answers& answers, RecordNo length, bool afresh);
  // Has each closed copy fetch the records past its end. Returns those that are now long enough.
  std::vector<NodeId> extend(GroupId group, const Answers& answers, RecordNo length);
  // Adds to `whole`. Unless `may_have_flaws`, a block that no copy has intact is an error.
  Status add_copies(GroupId group, uint64_t length, size_t count, bool may_have_flaws,
                    std::vector<NodeId> shunned, std::vector<NodeId>& whole);

  vdiskmap::GroupMap& map_;
  NodeDirectory& directory_;
  ReplicaServer& replica_server_;
  const std::chrono::milliseconds absence_;
};

}  // namespace vdisk::blockdev
