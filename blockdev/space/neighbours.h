// The states with which a disk's dropped roots have to be compared. A block or a map node that none
// of them has is in no state at all. Every state of the RootSet is a neighbour, except for these:
// - A state of a disk that has no ancestor in common with this one.
// - A state that lies beyond a nearer one on the same Branch. It can have only those of the dropped
//   root's blocks that the nearer one has too.
// - For what the disk made itself: a state that has nothing as new, or that is not of this disk or
//   its clones.
#pragma once

#include <array>
#include <deque>

#include "blockdev/io/piece.h"
#include "blockdev/space/root_set.h"

namespace vdisk::blockdev {

// Looks nodes up in one state's block map. It keeps the path of its last lookup.
class Neighbour {
 public:
  Neighbour(vdiskmap::MapNodeStore& nodes, const DiskState& state)
      : nodes_(nodes), root_(state.root.node), reach_(state.reach) {}

  // Returns the node at that place, or none. Both calls fail with kCorrupt if the map is not whole.
  Result<vdiskmap::MapNodeId> id_at(int level, BlockNo base);
  Result<std::shared_ptr<const vdiskmap::StoredMapNode>> load(vdiskmap::MapNodeId id, int level);
  vdiskmap::Generation reach() const { return reach_; }

 private:
  struct Step {
    vdiskmap::MapNodeId id;
    std::shared_ptr<const vdiskmap::StoredMapNode> stored;
  };

  vdiskmap::MapNodeStore& nodes_;
  const vdiskmap::MapNodeId root_;
  const vdiskmap::Generation reach_;
  std::array<Step, vdiskmap::kRootLevel + 1> path_;
};

// One thread uses it.
class Neighbours {
 public:
  // Returns false to end the visits.
  using Visit = std::function<Result<bool>(Neighbour&)>;
  // Says who made the blocks or the node that are being looked for.
  struct Makers {
    bool has_other_disk = false;
    vdiskmap::Generation oldest = kAnyGeneration;  // Of those that this disk made.
  };

  Neighbours(RootSet& roots, vdiskmap::MapNodeStore& nodes, vdiskmap::DiskId disk)
      : roots_(roots), nodes_(nodes), disk_(disk) {}

  // Call this once, first, with the states that are going.
  Status choose(std::span<const DiskState> going);
  void add_maker(Makers& makers, vdiskmap::Author author) const;

  // Visits the few neighbours that have most of what is not dead.
  Status visit_near(const Visit& visit);
  bool has_far() const { return !far_.empty() || !relatives_.empty(); }
  // Visits those of the other neighbours that may have something by `makers`.
  Status visit_far(const Makers& makers, const Visit& visit);

 private:
  struct Relative : RootSet::Relative {
    std::optional<std::vector<Neighbour>> neighbours = {};  // None until they are needed.
  };
  Result<std::vector<Neighbour>*> neighbours_of(Relative& relative);

  RootSet& roots_;
  vdiskmap::MapNodeStore& nodes_;
  const vdiskmap::DiskId disk_;
  bool passes_only_down_ = false;
  std::vector<Neighbour> near_;
  std::vector<Neighbour> far_;  // The disk's other states.
  std::deque<Relative> relatives_;
  std::vector<Relative*> descendants_;  // The relatives that may have the disk's own data.
};

}  // namespace vdisk::blockdev
