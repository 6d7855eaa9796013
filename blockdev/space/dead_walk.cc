#include "blockdev/space/dead_walk.h"

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include <algorithm>

#include "blockdev/space/neighbours.h"

namespace vdisk::blockdev {
namespace {

using vdiskmap::ExtentId;
using vdiskmap::kLeafBlocks;
using vdiskmap::kMaxExtentBlocks;
using vdiskmap::MapNodeId;

template <typename T>
void sort_distinct(std::vector<T>& items) {
  std::ranges::sort(items);
  items.erase(std::unique(items.begin(), items.end()), items.end());
}

// A block of a leaf. Its address is 256 times its extent's id, plus its index in the extent.
struct LeafBlock {
  uint64_t address = 0;
  uint16_t offset = 0;

  auto operator<=>(const LeafBlock&) const = default;
  ExtentId extent() const { return {address / kMaxExtentBlocks}; }
};

template <typename Visit>
void for_each_block(const vdiskmap::MapNode& leaf, const Visit& visit) {
  for (const vdiskmap::LeafRun& run : leaf.runs) {
    const uint64_t first = run.extent.value * kMaxExtentBlocks + run.index;
    for (uint16_t i = 0; i < run.count; ++i)
      visit(LeafBlock{first + i, static_cast<uint16_t>(run.start + i)});
  }
}

class DeadWalk {
 public:
  DeadWalk(vdiskmap::Maps& maps, Neighbours& neighbours, DeadParts& dead,
           const std::function<Result<bool>()>& go_on)
      : maps_(maps), neighbours_(neighbours), dead_(dead), go_on_(go_on) {}

  // `ids` are the going states' nodes at one place. Returns false once `go_on` has.
  Result<bool> descend(std::vector<MapNodeId> ids, int level, BlockNo base) {
    sort_distinct(ids);
    VDISK_TRY(neighbours_.visit_near([&](Neighbour& neighbour) -> Result<bool> {
      std::erase(ids, VDISK_TRY(neighbour.id_at(level, base)));
      return !ids.empty();
    }));
    std::vector<vdiskmap::MapNodeHandle> handles;
    std::map<uint32_t, std::vector<MapNodeId>> children;
    std::vector<LeafBlock> blocks;
    for (const MapNodeId id : ids) {
      const auto stored = VDISK_TRY(maps_.map_nodes.find(id, level));
      if (!stored || VDISK_TRY(is_held_far_away(id, stored->node, base))) continue;
      handles.push_back({id, stored->version});
      for (const vdiskmap::Child& child : stored->node.children) {
        std::vector<MapNodeId>& at_slot = children[child.slot];
        if (at_slot.empty() || at_slot.back() != child.subtree.node)
          at_slot.push_back(child.subtree.node);
      }
      if (level == 0) add_blocks(stored->node, handles.size() == 1, blocks);
    }
    if (handles.empty()) return true;
    if (level == 0) VDISK_TRY(note_dead_blocks(std::move(blocks), base));
    for (auto& [slot, below] : children) {
      const BlockNo first = base + slot * vdiskmap::span_of(level - 1);
      if (!VDISK_TRY(descend(std::move(below), level - 1, first))) return false;
    }
    std::ranges::copy(handles, std::back_inserter(dead_.nodes.at(level)));
    return level == 0 ? go_on_() : true;
  }

 private:
  Result<bool> is_held_far_away(MapNodeId id, const vdiskmap::MapNode& node, BlockNo base) {
    Neighbours::Makers makers;
    neighbours_.add_maker(makers, node.author);
    bool is_held = false;
    VDISK_TRY(neighbours_.visit_far(makers, [&](Neighbour& neighbour) -> Result<bool> {
      is_held = VDISK_TRY(neighbour.id_at(node.level, base)) == id;
      return !is_held;
    }));
    return is_held;
  }

  // Leaves that follow each other in time have most blocks in common. Those are added only once.
  void add_blocks(const vdiskmap::MapNode& leaf, bool is_first, std::vector<LeafBlock>& blocks) {
    if (is_first) addresses_.fill(0);
    for_each_block(leaf, [&](LeafBlock block) {
      if (std::exchange(addresses_[block.offset], block.address) != block.address)
        blocks.push_back(block);
    });
  }

  Status note_dead_blocks(std::vector<LeafBlock> blocks, BlockNo base) {
    absl::flat_hash_set<MapNodeId> compared;
    const auto drop_held = [&](Neighbour& neighbour) -> Result<bool> {
      const MapNodeId id = VDISK_TRY(neighbour.id_at(0, base));
      if (!id || !compared.insert(id).second) return true;
      const auto leaf = VDISK_TRY(neighbour.load(id, 0));
      addresses_.fill(0);
      for_each_block(leaf->node,
                     [&](LeafBlock block) { addresses_[block.offset] = block.address; });
      std::erase_if(blocks,
                    [&](LeafBlock block) { return addresses_[block.offset] == block.address; });
      return !blocks.empty();
    };
    VDISK_TRY(neighbours_.visit_near(drop_held));
    if (!blocks.empty() && neighbours_.has_far()) {
      const Neighbours::Makers makers = VDISK_TRY(makers_of(blocks));
      VDISK_TRY(neighbours_.visit_far(makers, drop_held));
    }
    vdiskmap::BlockSet* set = nullptr;
    for (size_t i = 0; i < blocks.size(); ++i) {
      if (set == nullptr || blocks[i].extent() != blocks[i - 1].extent())
        set = &dead_.blocks[blocks[i].extent()];
      set->set(blocks[i].address % kMaxExtentBlocks);
    }
    return {};
  }

  // An extent that is gone has no maker, and nothing is left to do for it.
  Result<Neighbours::Makers> makers_of(const std::vector<LeafBlock>& blocks) {
    constexpr size_t kMostRemembered = 65536;
    if (authors_.size() > kMostRemembered) authors_.clear();
    std::vector<ExtentId> extents;
    for (const LeafBlock block : blocks) {
      if (extents.empty() || extents.back() != block.extent()) extents.push_back(block.extent());
    }
    sort_distinct(extents);
    std::vector<ExtentId> unknown = extents;
    std::erase_if(unknown, [&](ExtentId id) { return authors_.contains(id); });
    for (const auto& [id, found] : VDISK_TRY(maps_.extents.fetch_all(unknown)))
      authors_[id] = found.extent.author;
    Neighbours::Makers makers;
    for (const ExtentId id : extents) {
      if (const auto author = authors_.find(id); author != authors_.end())
        neighbours_.add_maker(makers, author->second);
    }
    return makers;
  }

  vdiskmap::Maps& maps_;
  Neighbours& neighbours_;
  DeadParts& dead_;
  const std::function<Result<bool>()>& go_on_;
  std::array<uint64_t, kLeafBlocks> addresses_{};  // Those of one leaf, by offset.
  absl::flat_hash_map<ExtentId, vdiskmap::Author> authors_;
};

}  // namespace

size_t DeadParts::size() const {
  size_t total = blocks.size();
  for (const auto& level : nodes) total += level.size();
  return total;
}

Result<bool> find_dead(vdiskmap::Maps& maps, RootSet& roots, vdiskmap::DiskId disk,
                       std::span<const DiskState> going, DeadParts& dead,
                       const std::function<Result<bool>()>& go_on) {
  std::vector<MapNodeId> ids;
  for (const DiskState& state : going) {
    if (state.root.node) ids.push_back(state.root.node);
  }
  if (ids.empty()) return true;
  Neighbours neighbours(roots, maps.map_nodes, disk);
  VDISK_TRY(neighbours.choose(going));
  return DeadWalk(maps, neighbours, dead, go_on).descend(std::move(ids), vdiskmap::kRootLevel, {});
}

}  // namespace vdisk::blockdev
