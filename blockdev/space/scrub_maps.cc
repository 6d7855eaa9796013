#include "blockdev/space/scrub_maps.h"

#include <absl/container/flat_hash_map.h>

#include <algorithm>
#include <array>

#include "blockdev/space/map_walk.h"
#include "blockdev/space/mark_phase.h"
#include "blockdev/space/scrub_extents.h"

namespace vdisk::blockdev {
namespace {

using vdiskmap::BlockSet;
using vdiskmap::ExtentId;
using vdiskmap::kRootLevel;
using vdiskmap::MapNodeId;

// Finds the roots that reach a map node. It works only when asked, and then on one place in the
// maps, so a store without damage pays nothing.
class RootsByNode {
 public:
  using Roots = std::vector<const CatalogRoot*>;

  RootsByNode(vdiskmap::MapNodeStore& nodes, const std::vector<CatalogRoot>& roots)
      : nodes_(nodes) {
    levels_[kRootLevel].base = BlockNo();
    for (const CatalogRoot& one : roots) levels_[kRootLevel].roots[one.root.node].push_back(&one);
  }

  Result<Roots> reaching(MapNodeId id, int level, BlockNo base) {
    VDISK_TRY(move_to(level, base));
    return levels_[level].roots[id];
  }

  // All under a damaged node is lost to its roots already, so they are not named again there.
  void cut_off(MapNodeId id, int level) { levels_[level].roots.erase(id); }

 private:
  struct Level {
    std::optional<BlockNo> base;
    absl::flat_hash_map<MapNodeId, Roots> roots;
  };

  Status move_to(int level, BlockNo base) {
    Level& here = levels_[level];
    if (here.base == base) return {};
    const BlockNo above{base.value - base.value % vdiskmap::span_of(level + 1)};
    VDISK_TRY(move_to(level + 1, above));
    const uint64_t slot = (base - above) / vdiskmap::span_of(level);
    here = {base, {}};
    for (const auto& [id, roots] : levels_[level + 1].roots) {
      if (!id) continue;
      const auto parent = VDISK_TRY(nodes_.get(id, level + 1));
      const auto& children = parent->node.children;
      const auto child = std::ranges::lower_bound(children, slot, {}, &vdiskmap::Child::slot);
      if (child != children.end() && child->slot == slot)
        std::ranges::copy(roots, std::back_inserter(here.roots[child->subtree.node]));
    }
    return {};
  }

  vdiskmap::MapNodeStore& nodes_;
  std::array<Level, kRootLevel + 1> levels_;
};

// One step of the walk, over roots that the caller has pinned.
class MapScrubStep {
 public:
  MapScrubStep(vdiskmap::Maps& maps, ExtentChecker& checker, const std::vector<CatalogRoot>& roots,
               const Pace& pace, ScrubProgress& progress)
      : maps_(maps), checker_(checker), roots_(roots), pace_(pace), progress_(progress) {}

  // Returns false at the end of the maps.
  Result<bool> run() {
    std::vector<vdiskmap::MapRoot> roots;
    roots.reserve(roots_.size());
    for (const CatalogRoot& one : roots_) roots.push_back(one.root);
    const MapVisitor visitor{std::bind_front(&MapScrubStep::visit, this),
                             [this] { return end_place(); }};
    return VDISK_TRY(walk_maps(maps_.map_nodes, roots, from_, visitor)).has_value();
  }

 private:
  // What the leaves at one place have mapped of an extent.
  struct Judged {
    BlockSet blocks;
    std::vector<ExtentChecker::Flaw> flaws;
  };
  struct Lost {
    BlockNo first;
    uint64_t count = 0;
    std::string cause;
  };

  Status visit(vdiskmap::MapRoot subtree, int level, BlockNo base,
               const Result<vdiskmap::MapNode>& node) {
    if (level == 0) {
      place_ = base;
      ++work_;
    }
    if (node && level > 0) return {};
    if (node) return name(subtree.node, level, base, VDISK_TRY(check_leaf(*node, base)));

    VDISK_TRY(unless_damage(node.error()));
    const auto reaching = VDISK_TRY(roots_by_node_.reaching(subtree.node, level, base));
    roots_by_node_.cut_off(subtree.node, level);
    // A node that starts before this step has been named by an earlier one.
    if (base < from_) return {};
    return name(reaching, {{base, vdiskmap::span_of(level), node.error().message}});
  }

  Result<bool> end_place() {
    // Pinning the roots and descending them must be a small part of a step.
    const uint64_t enough = std::max<uint64_t>(1024, 4 * roots_.size());
    judged_.clear();
    progress_.place.block = place_ + vdiskmap::kLeafBlocks;
    VDISK_TRY(pace_(std::exchange(bytes_read_, 0), false));
    return work_ < enough;
  }

  Result<std::vector<Lost>> check_leaf(const vdiskmap::MapNode& leaf, BlockNo base) {
    constexpr size_t kMostJudged = 65536;  // Forgetting them only has some blocks checked twice.
    if (judged_.size() > kMostJudged) judged_.clear();
    std::map<ExtentId, BlockSet> unjudged;
    for (const vdiskmap::LeafRun& run : leaf.runs) {
      const BlockSet blocks =
          vdiskmap::block_range(run.index, run.count) & ~judged_[run.extent].blocks;
      if (blocks.any()) unjudged[run.extent] |= blocks;
    }
    VDISK_TRY(judge(unjudged));

    std::vector<Lost> lost;
    for (const vdiskmap::LeafRun& run : leaf.runs) {
      const auto& flaws = judged_[run.extent].flaws;
      for (uint32_t i = 0; i < run.count && !flaws.empty(); ++i) {
        const auto flaw =
            std::ranges::find_if(flaws, [&](const auto& one) { return one.blocks[run.index + i]; });
        if (flaw == flaws.end()) continue;
        const BlockNo block = base + run.start + i;
        if (lost.empty() || lost.back().first + lost.back().count != block)
          lost.push_back({block, 0, flaw->cause});
        ++lost.back().count;
      }
    }
    return lost;
  }

  Status judge(const std::map<ExtentId, BlockSet>& extents) {
    std::vector<ExtentId> ids;
    ids.reserve(extents.size());
    for (const auto& [id, blocks] : extents) ids.push_back(id);
    VDISK_TRY(checker_.prefetch(std::move(ids)));
    uint64_t bytes_read = 0;
    for (const auto& [id, blocks] : extents) {
      ExtentChecker::Outcome outcome = VDISK_TRY(checker_.check(id, blocks));
      Judged& judged = judged_[id];
      judged.blocks |= blocks;
      std::ranges::move(outcome.flaws, std::back_inserter(judged.flaws));
      if (id.value < progress_.place.first_new_id) progress_.checked += blocks.count() * kBlockSize;
      bytes_read += outcome.bytes_read;
    }
    bytes_read_ += bytes_read;
    work_ += extents.size() / 16 + bytes_read / (64 * kKiB);
    return {};
  }

  Status name(MapNodeId id, int level, BlockNo base, const std::vector<Lost>& lost) {
    return lost.empty() ? Status()
                        : name(VDISK_TRY(roots_by_node_.reaching(id, level, base)), lost);
  }

  Status name(const RootsByNode::Roots& roots, const std::vector<Lost>& lost) {
    for (const CatalogRoot* root : roots) {
      const auto [known, is_new] = disk_names_.try_emplace(root->id.disk);
      if (is_new) {
        const auto disk = maps_.disks.get(root->id.disk);
        if (!disk && !disk.is(Code::kNotFound)) return Failure(disk.error());
        if (disk) known->second = disk->name;
      }
      if (known->second.empty()) continue;  // The disk is being made or deleted.
      const std::string ref =
          root->id.snapshot.empty() ? known->second : known->second + "@" + root->id.snapshot;
      for (const auto& [first, count, cause] : lost) {
        const uint64_t offset = offset_of(first);
        const uint64_t left = root->size - std::min(root->size, offset);
        progress_.add_damage(root->id, {ref, offset, std::min(count * kBlockSize, left), cause});
      }
    }
    return {};
  }

  vdiskmap::Maps& maps_;
  ExtentChecker& checker_;
  const std::vector<CatalogRoot>& roots_;
  const Pace& pace_;
  ScrubProgress& progress_;
  const BlockNo from_ = progress_.place.block;
  RootsByNode roots_by_node_{maps_.map_nodes, roots_};
  std::map<vdiskmap::DiskId, std::string> disk_names_;
  BlockNo place_;  // Where the leaves that are being visited start.
  absl::flat_hash_map<ExtentId, Judged> judged_;
  uint64_t bytes_read_ = 0;
  uint64_t work_ = 0;  // In units of about what a simple leaf costs.
};

}  // namespace

Status scrub_maps(vdiskmap::Maps& maps, GroupStore& groups, GuardRegistry& guards,
                  size_t memory_bytes, const Pace& pace, ScrubProgress& progress) {
  ExtentChecker checker(maps, groups, guards, progress, memory_bytes);
  while (true) {
    std::list<RootPin> pins;
    auto roots = VDISK_TRY(pin_roots(maps, guards, pins));
    // The leaves of a disk and of its snapshots then come together, and share what is cached.
    std::ranges::sort(roots, {}, [](const CatalogRoot& one) { return one.id.disk; });
    if (!VDISK_TRY(MapScrubStep(maps, checker, roots, pace, progress).run())) return {};
    pins.clear();
    VDISK_TRY(pace(0, true));
  }
}

}  // namespace vdisk::blockdev
