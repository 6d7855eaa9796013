#pragma once

#include <functional>
#include <optional>
#include <vector>

#include "vdiskmap/id_source.h"
#include "vdiskmap/types.h"

namespace vdisk::vdiskmap {

inline constexpr size_t kMostCopies = 3;

struct Replica {
  NodeId node;
  DriveId drive;

  bool operator==(const Replica&) const = default;
};

struct GroupRecord {
  std::vector<Replica> replicas;
  // In records, or for a packed group in bytes. All before it is durable; the rest does not count.
  std::optional<uint64_t> sealed_at;
  DiskId author;
  bool is_packed = false;
};

// ExtentGroupID to its drives and state. Thread-safe.
class GroupMap {
 public:
  GroupMap(metastore::Store& store, IdSource& ids) : store_(store), ids_(ids) {}

  // Adds an open group.
  Result<GroupId> add(const std::vector<Replica>& replicas, DiskId author, bool is_packed);
  Result<GroupRecord> get(GroupId id);
  // The first seal stands: kFenced if it was at another length.
  Status seal(GroupId id, uint64_t length);
  // Seals it unless it is, keeping only the replicas on `nodes`. Returns the length that stands.
  Result<uint64_t> seal_on(GroupId id, uint64_t length, const std::vector<NodeId>& nodes);
  // For a copy that is whole up to `length`. kConflict if it would be a fourth of a sealed group.
  Status add_replica(GroupId id, Replica replica, NodeId instead_of, uint64_t length);
  // kConflict unless `least` others remain.
  Status drop_replica(GroupId id, NodeId node, size_t least);
  // Whether a change that this node has made, in this run or the last, may be on its way.
  bool has_doubts() { return store_.is_young() || store_.has_doubts(); }
  Status remove(GroupId id);
  Status for_each(const std::function<Status(GroupId, const GroupRecord&)>& visit);

 private:
  metastore::Store& store_;
  IdSource& ids_;
};

}  // namespace vdisk::vdiskmap
