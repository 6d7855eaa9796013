// The mark phase finds which of a store's map nodes, extents and groups are in use, while clients
// carry on. In format 1, gc, dedup, scrub and df each start with it. In format 2 no pass does, and
// the tests hold the reaper against it.
//
// It is safe because of the order of its steps, as docs/internals/gc.md spells out. The waits are
// for the ReadGuards of all nodes, and the pins are their RootPins (see GcBarrier).
// 1. List the groups, wait for guards, and note which groups a journal or a pin names. The others
//    are in no journal, and no checkpoint will make an extent in them again.
// 2. List the extents and map nodes, with their versions. Only these can be found unused.
// 3. Wait for guards, so that whoever made or changed one of them has committed or given up.
// 4. Read the roots, wait for guards, and add all the roots that were pinned meanwhile. Mark all
//    that can be reached from the roots.
// 5. Read the extents again, and mark the blocks that their DedupRefs name.
//
// What is unused then stays unused, with one exception: dedup may add a reference to an extent, but
// first changes that extent's version. So whoever acts on the result does so by CAS on the listed
// versions.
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
  vdiskmap::BlockSet mapped;      // The blocks that some block map names.
  vdiskmap::BlockSet referenced;  // The blocks that a DedupRef in use names.

  // The blocks that must stay stored.
  vdiskmap::BlockSet needed() const { return (mapped | referenced) & extent.own(); }
  // The bytes that those blocks take in the group. For a compressed extent it is an estimate.
  uint64_t needed_bytes() const;
};

struct MarkedGroup {
  vdiskmap::GroupRecord record;
  // Whether a journal names the group, in the catalog or in a pin. If none does, no checkpoint can
  // add an extent to the group any more.
  bool is_in_journal = false;
  std::optional<uint64_t> bytes;  // The group's size. None if its drive is missing.
  uint64_t needed_bytes = 0;
  std::vector<vdiskmap::ExtentId> extents;  // Oldest first.

  uint64_t garbage() const;
};

struct MarkedMapNode {
  metastore::Version version;
  bool used = false;
};

// The marks for one part of the store. A store that is too large for the configured memory is
// marked a part at a time. A part has whole groups, with all their extents.
struct MarkResult {
  uint64_t parts = 1;  // This part is about 1/parts of the store.
  bool is_last = true;
  std::map<GroupId, MarkedGroup> groups;
  std::map<vdiskmap::ExtentId, MarkedExtent> extents;
  absl::flat_hash_map<vdiskmap::MapNodeId, MarkedMapNode> map_nodes;
  uint64_t provisioned = 0;  // This and `written` are as in Usage, for the whole store.
  uint64_t written = 0;
  uint64_t needed_without = 0;  // The part's needed bytes, if MarkOptions::without were deleted.
  uint64_t writers = 1;         // How many nodes hold a disk, but at least one.
  Status size_status;           // An error if the size of some group in no journal is unknown.
  // Only Purpose::kCheck sets these two.
  bool has_damaged_map = false;
  std::set<vdiskmap::ExtentId> missing_extents;
};

struct MarkOptions {
  enum class Purpose : uint8_t {
    kMeasure,  // For df. It leaves out the pins, and so measures only what the catalog names.
    kCheck,    // For scrub. It notes damaged maps instead of failing.
    kHint,     // For dedup, which uses the marks only to save work.
    kCollect,  // For gc. It fails unless every node of the cluster is accounted for.
  };

  Purpose purpose = Purpose::kHint;
  std::optional<ImageId> without = {};  // A disk or snapshot, for MarkResult::needed_without.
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

// Returns the roots of all disks and snapshots, including those that are being made or deleted.
Result<std::vector<CatalogRoot>> read_roots(vdiskmap::Maps& maps);
// Returns Usage::provisioned and Usage::written.
std::pair<uint64_t, uint64_t> add_up_roots(const std::vector<CatalogRoot>& roots);

// Does what read_roots() does, and pins the roots, so that they can be walked while gc runs. The
// caller must also have a GcBarrier, which keeps checkpoints from removing the map nodes that they
// replace.
Result<std::vector<CatalogRoot>> pin_roots(vdiskmap::Maps& maps, GuardRegistry& guards,
                                           std::list<RootPin>& pins);

}  // namespace vdisk::blockdev
