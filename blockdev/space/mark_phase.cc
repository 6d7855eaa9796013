#include "blockdev/space/mark_phase.h"

#include <absl/container/flat_hash_set.h>

#include "base/checksum.h"
#include "blockdev/io/piece.h"
#include "blockdev/space/group_usage.h"

namespace vdisk::blockdev {
namespace {

using vdiskmap::block_range;
using vdiskmap::ExtentId;
using vdiskmap::MapNodeId;
using vdiskmap::MapRoot;
using vdiskmap::StoredExtent;
using Purpose = MarkOptions::Purpose;

constexpr uint64_t kMostParts = 4096;
// The bytes of memory that each listed item takes, including its container's overhead.
constexpr size_t kGroupCost = 200;
constexpr size_t kExtentCost = sizeof(MarkedExtent) + 80;
constexpr size_t kNodeCost = 80;

// A part of the store: the ids whose hash, divided by `modulus`, leaves `remainder`.
struct Part {
  uint64_t modulus = 1;
  uint64_t remainder = 0;

  bool has(uint64_t id) const {
    return modulus == 1 ||
           checksum({reinterpret_cast<const char*>(&id), sizeof id}) % modulus == remainder;
  }
};

Failure damaged(const Error& error) {
  if (error.code == Code::kUnavailable || is_shortage(error)) return Failure(error);
  return fail(Code::kCorrupt, "{}; see 'vdisk scrub'", error.message);
}

// Marks one part of the store, by the steps in mark_phase.h.
class PartMarker {
 public:
  PartMarker(vdiskmap::Maps& maps, GroupStore& groups, GcCoordinator& gc, size_t memory_limit,
             const MarkOptions& options, const Pace& pace, Part part)
      : maps_(maps),
        groups_(groups),
        gc_(gc),
        memory_limit_(memory_limit),
        options_(options),
        pace_(pace),
        part_(part) {
    marks_.parts = part.modulus;
  }

  // Returns none if the part is too large for the memory.
  Result<std::optional<MarkResult>> run() {
    const auto barrier = VDISK_TRY(gc_.begin_barrier(options_.purpose == Purpose::kCollect
                                                         ? GcBarrier::Purpose::kCollect
                                                         : GcBarrier::Purpose::kInspect));
    // A metastore that has yet to settle a failure may later apply a change that the scans miss.
    if (options_.purpose >= Purpose::kHint) VDISK_TRY(maps_.store.health());
    Status listed = list_groups(*barrier);
    if (listed) listed = list_extents_and_nodes();
    if (too_large()) return std::nullopt;
    VDISK_TRY(std::move(listed));

    VDISK_TRY(barrier->wait_for_guards());
    std::list<RootPin> pins;
    const auto roots =
        VDISK_TRY(options_.purpose == Purpose::kCollect ? read_roots(maps_)
                                                        : pin_roots(maps_, gc_.guards(), pins));
    VDISK_TRY(barrier->wait_for_guards());
    const auto pinned = VDISK_TRY(barrier->take_pinned());
    for (const PinnedContent& held : pinned.all) pinned_.push_back(held.root);
    pins_may_dangle_ = pinned.may_dangle;

    if (options_.without) {
      VDISK_TRY(mark_all(roots, options_.without));
      for (const auto& [id, extent] : marks_.extents)
        marks_.needed_without += extent.needed_bytes();
    }
    VDISK_TRY(mark_all(roots, std::nullopt));
    VDISK_TRY(barrier->confirm());
    add_up(roots);
    return std::move(marks_);
  }

 private:
  bool too_large() const { return memory_ > memory_limit_ && part_.modulus < kMostParts; }

  bool is_forgiven(const Error& error) const {
    return options_.purpose == Purpose::kCheck && error.code != Code::kUnavailable &&
           !is_shortage(error);
  }

  Status count_memory(size_t bytes) {
    memory_ += bytes;
    if (too_large()) return fail(Code::kNoSpace, "the part is too large");
    return pace_(0, false);
  }

  Status list_groups(GcBarrier& barrier) {
    VDISK_TRY(maps_.groups.for_each([&](GroupId id, const vdiskmap::GroupRecord& record) {
      if (!part_.has(id.value)) return Status();
      marks_.groups[id].record = record;
      return count_memory(kGroupCost);
    }));
    VDISK_TRY(barrier.wait_for_guards());
    std::set<NodeId> writers;
    const auto in_journal = [&](GroupId id) {
      if (const auto found = marks_.groups.find(id); found != marks_.groups.end())
        found->second.is_in_journal = true;
    };
    VDISK_TRY(maps_.disks.for_each([&](const vdiskmap::DiskRecord& disk) {
      for (const vdiskmap::JournalGroup& part : disk.content.journal) in_journal(part.group);
      if (disk.tenure == vdiskmap::Tenure::kHeld) writers.insert(disk.owner);
      return Status();
    }));
    marks_.writers = std::max<size_t>(writers.size(), 1);
    const auto pinned = VDISK_TRY(barrier.take_pinned());
    for (const PinnedContent& held : pinned.all) {
      std::ranges::for_each(held.journal, in_journal);
      pinned_.push_back(held.root);
    }
    for (auto& [id, group] : marks_.groups) {
      const auto bytes = groups_.bytes(id, group.record);
      if (bytes) group.bytes = *bytes;
      if (!bytes && !group.is_in_journal) marks_.size_status = Failure(bytes.error());
    }
    return {};
  }

  Status list_extents_and_nodes() {
    VDISK_TRY(maps_.extents.for_each([&](ExtentId id, StoredExtent found) {
      const vdiskmap::Extent& extent = found.extent;
      if (!part_.has(extent.group ? extent.group.value : id.value)) return Status();
      const size_t cost = kExtentCost + extent.dedup_refs.size() * sizeof(vdiskmap::DedupRef) +
                          2 * extent.slices.size();
      marks_.extents.emplace_hint(marks_.extents.end(), id, MarkedExtent{std::move(found), {}, {}});
      return count_memory(cost);
    }));
    index_.reserve(marks_.extents.size());
    for (auto& [id, extent] : marks_.extents) index_[id] = &extent;
    return maps_.map_nodes.for_each([&](const vdiskmap::MapNodeHandle& node) {
      if (!part_.has(node.id.value)) return Status();
      marks_.map_nodes[node.id].version = node.version;
      return count_memory(kNodeCost);
    });
  }

  Status mark_all(const std::vector<CatalogRoot>& roots, const std::optional<ImageId>& except) {
    for (const auto& [id, size, root] : roots) {
      const bool left_out = except && except->disk == id.disk &&
                            (except->snapshot.empty() || except->snapshot == id.snapshot);
      if (!left_out) VDISK_TRY(mark(root, vdiskmap::kRootLevel));
    }
    if (options_.purpose != Purpose::kMeasure) {
      may_be_gone_ = pins_may_dangle_;
      for (const MapRoot root : pinned_) VDISK_TRY(mark(root, vdiskmap::kRootLevel));
      may_be_gone_ = false;
    }
    return mark_dedup_refs();
  }

  // Returns whether the id is new. It remembers at most one id for each `share` bytes of the memory
  // limit. Beyond that, some work is done twice.
  bool remember(uint64_t id, size_t share) {
    if (visited_.contains(id)) return false;
    if (visited_.size() * share < memory_limit_) visited_.insert(id);
    return true;
  }

  bool is_first_visit(MapNodeId id, int level) {
    if (const auto listed = marks_.map_nodes.find(id); listed != marks_.map_nodes.end()) {
      return !std::exchange(listed->second.used, true);
    }
    // Inner nodes get more of the memory, since they are few, and skipping one saves the most.
    return remember(id.value, level == 0 ? 128 : 64);
  }

  Status mark(MapRoot subtree, int level) {
    if (!subtree.node || !is_first_visit(subtree.node, level)) return {};
    VDISK_TRY(pace_(0, false));
    const auto found = maps_.map_nodes.fetch(subtree, level);
    if (may_be_gone_ && found.is(Code::kCorrupt)) return {};
    if (!found && is_forgiven(found.error())) {
      marks_.has_damaged_map = true;
      return {};
    }
    if (!found) return damaged(found.error());
    for (const vdiskmap::Child& child : found->children) VDISK_TRY(mark(child.subtree, level - 1));
    for (const vdiskmap::LeafRun& run : found->runs) {
      if (const auto listed = index_.find(run.extent); listed != index_.end()) {
        listed->second->mapped |= block_range(run.index, run.count);
      } else {
        VDISK_TRY(check_exists(run.extent));
      }
    }
    return {};
  }

  // Checks an extent that a map names and that was not listed. It must be newer than the listing,
  // or in another part, unless the extent map is damaged. Only one part checks each id.
  Status check_exists(ExtentId id) {
    if (!part_.has(id.value) || !remember(id.value, 128)) return {};
    const auto found = maps_.extents.fetch(id);
    if (found || (may_be_gone_ && found.is(Code::kNotFound))) return {};
    if (!is_forgiven(found.error())) return damaged(found.error());
    marks_.missing_extents.insert(id);
    return {};
  }

  // Marks the source blocks of the DedupRefs that are in use. It is unknown which blocks are mapped
  // of a duplicate that is not in this part, so all its references count as in use.
  Status mark_dedup_refs() {
    return maps_.extents.for_each([&](ExtentId id, const StoredExtent& found) {
      const auto duplicate = index_.find(id);
      const vdiskmap::BlockSet mapped =
          duplicate != index_.end() ? duplicate->second->mapped : ~vdiskmap::BlockSet();
      for (const vdiskmap::DedupRef& ref : found.extent.dedup_refs) {
        const auto source = index_.find(ref.source);
        if (source == index_.end()) continue;
        source->second->referenced |=
            (mapped & block_range(ref.index, ref.count)) >> ref.index << ref.source_index;
      }
      return pace_(0, false);
    });
  }

  void add_up(const std::vector<CatalogRoot>& roots) {
    for (const auto& [id, extent] : marks_.extents) {
      const auto group = marks_.groups.find(extent.extent.group);
      if (group == marks_.groups.end()) continue;
      group->second.extents.push_back(id);
      group->second.needed_bytes += extent.needed_bytes();
    }
    std::tie(marks_.provisioned, marks_.written) = add_up_roots(roots);
  }

  vdiskmap::Maps& maps_;
  GroupStore& groups_;
  GcCoordinator& gc_;
  const size_t memory_limit_;
  const MarkOptions& options_;
  const Pace& pace_;
  const Part part_;
  MarkResult marks_;
  size_t memory_ = 0;
  std::vector<MapRoot> pinned_;
  bool pins_may_dangle_ = false;
  bool may_be_gone_ = false;  // The walk is below a pin that may dangle (see GcBarrier::Pins).
  absl::flat_hash_map<ExtentId, MarkedExtent*> index_;
  absl::flat_hash_set<uint64_t> visited_;  // Map nodes and extents that were seen but not listed.
};

}  // namespace

uint64_t MarkedExtent::needed_bytes() const { return bytes_of_blocks(extent, needed()); }

uint64_t MarkedGroup::garbage() const { return garbage_in(bytes.value_or(0), needed_bytes); }

Status MarkPhase::run(const MarkOptions& options, const Pace& pace,
                      const std::function<Status(MarkResult&)>& visit) const {
  // A hung drive must not stop a pass that has other drives to work on.
  std::optional<extentstore::BoundedWait> bounded;
  if (groups_.local_space().drives().all().size() > 1) bounded.emplace();
  for (std::vector<Part> parts{{}}; !parts.empty();) {
    const Part part = parts.back();
    parts.pop_back();
    if (auto marks =
            VDISK_TRY(PartMarker(maps_, groups_, gc_, memory_bytes_, options, pace, part).run())) {
      marks->is_last = parts.empty();
      VDISK_TRY(visit(*marks));
    } else {
      parts.push_back({2 * part.modulus, part.remainder + part.modulus});
      parts.push_back({2 * part.modulus, part.remainder});
    }
  }
  return {};
}

Result<std::vector<CatalogRoot>> read_roots(vdiskmap::Maps& maps) {
  std::vector<CatalogRoot> roots;
  VDISK_TRY(maps.disks.for_each([&](const vdiskmap::DiskRecord& disk) {
    // A disk that is being imported has no size yet.
    const uint64_t size =
        disk.name.empty() ? disk.content.root.blocks * kBlockSize : disk.content.size;
    roots.push_back({{disk.id, "", {}}, size, disk.content.root});
    return Status();
  }));
  VDISK_TRY(maps.snapshots.for_each([&](const vdiskmap::SnapshotRecord& snapshot) {
    roots.push_back(
        {{snapshot.disk, snapshot.name, snapshot.generation}, snapshot.size, snapshot.root});
  }));
  return roots;
}

std::pair<uint64_t, uint64_t> add_up_roots(const std::vector<CatalogRoot>& roots) {
  uint64_t provisioned = 0;
  uint64_t written = 0;
  for (const auto& [id, size, root] : roots) {
    if (__builtin_add_overflow(provisioned, offset_of(block_from(size)), &provisioned))
      provisioned = UINT64_MAX;
    written += root.blocks * kBlockSize;
  }
  return {provisioned, written};
}

Result<std::vector<CatalogRoot>> pin_roots(vdiskmap::Maps& maps, GuardRegistry& guards,
                                           std::list<RootPin>& pins) {
  const ReadGuard guard(guards);
  auto roots = VDISK_TRY(read_roots(maps));
  for (const CatalogRoot& one : roots) pins.emplace_back(guard, PinnedContent{one.root, {}});
  return roots;
}

}  // namespace vdisk::blockdev
