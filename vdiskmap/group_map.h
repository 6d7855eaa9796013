#pragma once

#include <functional>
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
  // In records, or for a packed group in bytes. All before it is durable; the rest does not count.
  std::optional<uint64_t> sealed_at;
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
  Status seal(GroupId id, uint64_t length);
  Status remove(GroupId id);
  Status for_each(const std::function<Status(GroupId, const GroupRecord&)>& visit);

 private:
  metastore::Store& store_;
  IdSource& ids_;
};

}  // namespace vdisk::vdiskmap
