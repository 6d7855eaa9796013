// The extent groups whose GroupUsage has to be counted from their extents. A new group waits here
// until it has left its journal. A pass also notes here the groups whose extents it is about to
// change, so that a crash cannot leave their usage wrong.
#pragma once

#include <span>

#include "vdiskmap/id_source.h"

namespace vdisk::vdiskmap {

struct RecountNote {
  uint64_t id = 0;
  std::vector<GroupId> groups;
  metastore::Version version;
};

// Thread-safe.
class RecountQueue {
 public:
  RecountQueue(metastore::Store& store, IdSource& ids) : store_(store), ids_(ids) {}

  // Makes the mutation that notes a group whose id was just issued.
  static metastore::Mutation note_of_new(GroupId group);
  Result<RecountNote> add(std::vector<GroupId> groups);
  Result<std::vector<RecountNote>> list();
  Status remove(std::span<const RecountNote> notes);

 private:
  metastore::Store& store_;
  IdSource& ids_;
};

}  // namespace vdisk::vdiskmap
