#pragma once

#include <optional>
#include <vector>

#include "vdiskmap/id_source.h"
#include "vdiskmap/types.h"

namespace vdisk::vdiskmap {

struct Replica {
  NodeId node;
  DriveId drive;
};

struct GroupRecord {
  std::vector<Replica> replicas;
  std::optional<RecordNo> sealed_at;  // Records before it are durable; later ones do not count.
  DiskId author;
};

// ExtentGroupID to its drives and state. Thread-safe.
class GroupMap {
 public:
  GroupMap(metastore::Store& store, IdSource& ids) : store_(store), ids_(ids) {}

  // Adds an open group.
  Result<GroupId> add(const std::vector<Replica>& replicas, DiskId author);
  Result<GroupRecord> get(GroupId id);
  // The first seal stands: kFenced if it was at another length.
  Status seal(GroupId id, RecordNo length);

 private:
  metastore::Store& store_;
  IdSource& ids_;
};

}  // namespace vdisk::vdiskmap
