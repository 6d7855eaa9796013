// Finds which of a store's map nodes, extents and groups are in use, while clients carry on.
//
// The order of its steps is the argument, which docs/space.md spells out:
// 1. List the groups; wait for steps; note which are in a journal or pinned. The others are
//    retired: no checkpoint will make an extent in them again.
// 2. List the extents and map nodes, with their versions. Only these can be found unused.
// 3. Wait for steps, so that whoever made or touched them has committed or given up.
// 4. Read the roots; wait for steps; add all that were pinned meanwhile. Mark from them.
// 5. Read the extents again, and mark what their loans name.
//
// What is unused then stays so, with one exception: dedup may borrow from an extent, but first
// changes its version. So whoever acts on a survey does it by CAS on the versions listed.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <functional>
#include <map>
#include <optional>
#include <set>
#include <vector>

#include "blockdev/catalog/info.h"
#include "blockdev/io/gc_coordinator.h"
#include "blockdev/io/group_store.h"
#include "vdiskmap/maps.h"

namespace vdisk::blockdev {

struct MarkedExtent : vdiskmap::StoredExtent {
  vdiskmap::BlockSet mapped;
  vdiskmap::BlockSet referenced;

  // The blocks that must stay stored.
  vdiskmap::BlockSet needed() const { return (mapped | referenced) & extent.own(); }
  // What they take in its group, or would once they were alone.
  uint64_t needed_bytes() const;
};

struct MarkedGroup {
  vdiskmap::GroupRecord record;
  bool retired = true;
  std::optional<uint64_t> bytes;  // None if its drive is missing.
  uint64_t needed_bytes = 0;
  std::vector<vdiskmap::ExtentId> extents;  // Oldest first.

  uint64_t garbage() const;
};

struct MarkedNode {
  metastore::Version version;
  bool used = false;
};

// A store too large for the configured memory is surveyed a part at a time. A part has whole
// groups, with all their extents.
struct MarkResult {
  uint64_t parts = 1;  // It is about one in so many of the store.
  bool is_last = true;
  std::map<GroupId, MarkedGroup> groups;
  std::map<vdiskmap::ExtentId, MarkedExtent> extents;
  absl::flat_hash_map<vdiskmap::MapNodeId, MarkedNode> nodes;
  uint64_t provisioned = 0;  // Of the whole store.
  uint64_t written = 0;
  uint64_t needed_without = 0;  // The part's needed bytes, if `without` were deleted.
  uint64_t writers = 1;         // The nodes that have a disk open.
  Status reached;               // Why some group's `bytes` are unknown, if they are.
  // For kCheck:
  bool has_damaged_map = false;
  std::set<vdiskmap::ExtentId> missing_extents;
};

struct MarkOptions {
  enum class Purpose : uint8_t {
    kMeasure,  // Leaves out the pins, and so tells of the catalog alone.
    kCheck,    // Notes damaged maps instead of failing.
    kGuide,
    kCollect,  // Only this one accounts for every node, and for changes in doubt.
  };

  Purpose purpose = Purpose::kGuide;
  std::optional<ImageId> without = {};
};

// Thread-safe.
class MarkPhase {
 public:
  // A part of the store is as large as `memory_bytes` allows.
  MarkPhase(vdiskmap::Maps& maps, GroupStore& groups, GcCoordinator& gc, size_t memory_bytes)
      : maps_(maps), groups_(groups), gc_(gc), memory_bytes_(memory_bytes) {}

  // Marks each part of the store, and then calls `visit` on it with no guard or barrier held. The
  // caller must not have a ReadGuard, since this waits for all of them.
  Status run(const MarkOptions& options, const Pace& pace,
             const std::function<Status(MarkResult&)>& visit) const;

 private:
  vdiskmap::Maps& maps_;
  GroupStore& groups_;
  GcCoordinator& gc_;
  const size_t memory_bytes_;
};

struct CatalogRoot {
  ImageId id;
  uint64_t size = 0;
  vdiskmap::MapRoot root;
};

// The roots of all disks and snapshots, those that are being made or deleted too.
Result<std::vector<CatalogRoot>> read_roots(vdiskmap::Maps& maps);
// The same, for a walk that gc may run beside. A GcBarrier must keep checkpoints from removing
// nodes.
Result<std::vector<CatalogRoot>> pin_roots(vdiskmap::Maps& maps, GuardRegistry& guards,
                                           std::list<RootPin>& pins);

}  // namespace vdisk::blockdev
