// The group map takes an extent group's id to the drives that hold its replicas, and says whether
// the group is open (still being appended to) or sealed (fixed in length).
#pragma once

#include <functional>
#include <map>
#include <optional>
#include <vector>

#include "vdiskmap/id_source.h"
#include "vdiskmap/store_format.h"
#include "vdiskmap/types.h"

namespace vdisk::vdiskmap {

inline constexpr size_t kMostCopies = 3;

struct Replica {
  NodeId node;
  DriveId drive;

  bool operator==(const Replica&) const = default;
};

// What the extents in a group add up to. These figures only guide gc and df: gc reads the extents
// themselves before it frees anything.
struct GroupUsage {
  // A stamp is kPending while the pass has work to do in the group, and kDone once it has none.
  // Any other value means that the pass left out extents whose disks have it turned off. An even
  // value is twice the id of the only such disk, and an odd one is a hash of all the store's disks
  // that had it off. So the pass comes back when those settings change.
  static constexpr uint64_t kDone = 0;
  static constexpr uint64_t kPending = 1;

  uint64_t bytes = 0;          // The size of one replica.
  uint64_t mapped_blocks = 0;  // This counts duplicates too.
  uint64_t needed_blocks = 0;
  uint64_t needed_bytes = 0;  // What the needed blocks take in the group.
  uint64_t data_bytes = 0;    // The same, without their checksums.
  uint64_t dedup_stamp = kDone;
  uint64_t compression_stamp = kDone;
  uint64_t extents = 0;
  // Extents have gone that gc did not remove, so a block map may still name data in the group. gc
  // leaves the group alone until an audit has shown that none does.
  bool has_lost_extents = false;

  bool operator==(const GroupUsage&) const = default;
};

struct GroupRecord {
  std::vector<Replica> replicas;
  // None while the group is open. Otherwise its length: in records, or for a packed group in bytes.
  // Everything before that point is durable, and whatever a replica has after it is ignored.
  std::optional<uint64_t> sealed_at;
  DiskId author;           // The disk whose journal the group began as, or none if gc made it.
  bool is_packed = false;  // It holds compressed slices, and not records.
  // None until gc has counted the group, which it does in format 2 once no journal names it.
  std::optional<GroupUsage> usage = {};
};

// Thread-safe. It has no cache, so each call goes to the metastore.
class GroupMap {
 public:
  GroupMap(metastore::Store& store, IdSource& ids, StoreFormat& format)
      : store_(store), ids_(ids), format_(format) {}

  // Adds an open group, and in format 2 puts it in the RecountQueue.
  Result<GroupId> add(const std::vector<Replica>& replicas, DiskId author, bool is_packed);
  Result<GroupRecord> get(GroupId id);
  // Seals the group at `length`. Fails with kFenced if it is already sealed at another length.
  Status seal(GroupId id, uint64_t length);
  // Seals the group at `length`, and drops its replicas other than those on `nodes`. If it is
  // sealed already, nothing changes. Returns the sealed length, whoever set it. Fails with
  // kConflict if the group is open and one of `nodes` has no replica.
  Result<uint64_t> seal_on(GroupId id, uint64_t length, const std::vector<NodeId>& nodes);
  // Adds a replica that is complete up to `length`, in place of any on its own node or on the node
  // `instead_of`. For a sealed group, fails with kConflict if the replica is shorter than the
  // group, or would be one more than kMostCopies.
  Status add_replica(GroupId id, Replica replica, NodeId instead_of, uint64_t length);
  // Drops the replica on `node`. Fails with kConflict if fewer than `least` would remain.
  Status drop_replica(GroupId id, NodeId node, size_t least);
  // Calls `edit` on the record of each of the groups that exists, and stores the usage that it
  // leaves there. It may be called again for a group that something else has changed meanwhile.
  Status edit_usage(std::vector<GroupId> groups,
                    const std::function<void(GroupId, GroupRecord&)>& edit);

  // Whether a change from this process, or from the node's previous one, may still be in flight. If
  // so, the map may not show yet what this node has added to it.
  bool has_changes_in_doubt() {
    return store_.is_recently_opened() || store_.has_changes_in_doubt();
  }
  Status remove(GroupId id);
  // Returns up to `limit` groups, starting after that id.
  Result<std::map<GroupId, GroupRecord>> list(GroupId after, size_t limit);
  Status for_each(const std::function<Status(GroupId, const GroupRecord&)>& visit);

 private:
  metastore::Store& store_;
  IdSource& ids_;
  StoreFormat& format_;
};

}  // namespace vdisk::vdiskmap
