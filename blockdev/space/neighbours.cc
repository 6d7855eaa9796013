#include "blockdev/space/neighbours.h"

#include <algorithm>
#include <set>

namespace vdisk::blockdev {
namespace {

using vdiskmap::Generation;

// Whether the state's branch and generation say where it is among the others. A dropped root may be
// that of a commit which was taken back, so it never stands in for another state.
bool has_known_place(const DiskState& state) {
  return state.branch && state.kind != DiskState::Kind::kDropped;
}

using BranchPlace = std::pair<vdiskmap::Branch, Generation>;

// Returns the places of the states that are next to a going state on its branch.
std::set<BranchPlace> places_next_to(std::span<const DiskState> going,
                                     const std::vector<DiskState>& states) {
  std::set<BranchPlace> taken;
  for (const DiskState& state : states) {
    if (has_known_place(state)) taken.emplace(state.branch, state.generation);
  }
  std::set<BranchPlace> next;
  for (const DiskState& state : going) {
    const auto [same, after] = taken.equal_range({state.branch, state.generation});
    if (same != after) next.insert(*same);
    if (after != taken.end() && after->first == state.branch) next.insert(*after);
    if (same != taken.begin() && std::prev(same)->first == state.branch)
      next.insert(*std::prev(same));
  }
  return next;
}

}  // namespace

Result<std::shared_ptr<const vdiskmap::StoredMapNode>> Neighbour::load(vdiskmap::MapNodeId id,
                                                                       int level) {
  Step& step = path_.at(level);
  if (step.id == id) return step.stored;
  auto stored = VDISK_TRY(nodes_.find(id, level));
  if (!stored) return fail(Code::kCorrupt, "block map node {} is missing", id.value);
  // A leaf is seldom needed twice, and thousands of neighbours could each keep one.
  if (level > 0) step = {id, stored};
  return stored;
}

Result<vdiskmap::MapNodeId> Neighbour::id_at(int level, BlockNo base) {
  vdiskmap::MapNodeId id = root_;
  for (int above = vdiskmap::kRootLevel; above > level; --above) {
    if (path_.at(above).id != id) VDISK_TRY(load(id, above));
    const auto& children = path_.at(above).stored->node.children;
    const uint64_t slot = base.value / vdiskmap::span_of(above - 1) % vdiskmap::kFanout;
    const auto child = std::ranges::lower_bound(children, slot, {}, &vdiskmap::Child::slot);
    if (child == children.end() || child->slot != slot) return vdiskmap::MapNodeId();
    id = child->subtree.node;
  }
  return id;
}

Status Neighbours::choose(std::span<const DiskState> going) {
  constexpr size_t kLeastNear = 2;
  const std::vector<DiskState>& states = *VDISK_TRY(roots_.states_of(disk_));
  const std::set<BranchPlace> next = places_next_to(going, states);
  const auto is_beyond = [&](const DiskState& state) {
    return has_known_place(state) && !next.contains({state.branch, state.generation}) &&
           std::ranges::all_of(going, [&](const auto& one) { return one.branch == state.branch; });
  };
  const auto is_next = [&](const DiskState& state) {
    return has_known_place(state) && next.contains({state.branch, state.generation});
  };
  std::vector<const DiskState*> kept;
  for (const DiskState& state : states) {
    if (!is_beyond(state)) kept.push_back(&state);
  }
  const Generation from = going.empty() ? Generation() : going.back().generation;
  std::ranges::sort(kept, {}, [&](const DiskState* state) {
    return std::tuple(!is_next(*state),
                      std::max(state->generation, from) - std::min(state->generation, from),
                      state->kind);
  });
  for (const DiskState* state : kept)
    (is_next(*state) || near_.size() < kLeastNear ? near_ : far_).emplace_back(nodes_, *state);

  passes_only_down_ = roots_.passes_only_down(disk_);
  for (const RootSet::Relative& relative : roots_.relatives_of(disk_)) {
    relatives_.push_back({relative});
    if (relative.reach) descendants_.push_back(&relatives_.back());
  }
  return {};
}

void Neighbours::add_maker(Makers& makers, vdiskmap::Author author) const {
  if (author.disk != disk_ || !passes_only_down_) makers.has_other_disk = true;
  makers.oldest = std::min(makers.oldest, author.generation);
}

// A disk that is no ancestor of this one got all that the two share before each of its branches
// began. So the first state of a branch has all of that which the later ones have.
Result<std::vector<Neighbour>*> Neighbours::neighbours_of(Relative& relative) {
  if (relative.neighbours) return &*relative.neighbours;
  const std::vector<DiskState>& states = *VDISK_TRY(roots_.states_of(relative.disk));
  std::map<vdiskmap::Branch, Generation> firsts;
  for (const DiskState& state : states) {
    if (!has_known_place(state)) continue;
    Generation& first = firsts.try_emplace(state.branch, state.generation).first->second;
    first = std::min(first, state.generation);
  }
  std::vector<Neighbour>& chosen = relative.neighbours.emplace();
  for (const DiskState& state : states) {
    if (relative.may_be_ancestor || !has_known_place(state) ||
        state.generation == firsts.at(state.branch))
      chosen.emplace_back(nodes_, state);
  }
  return &chosen;
}

Status Neighbours::visit_near(const Visit& visit) {
  for (Neighbour& neighbour : near_) {
    if (!VDISK_TRY(visit(neighbour))) break;
  }
  return {};
}

Status Neighbours::visit_far(const Makers& makers, const Visit& visit) {
  for (Neighbour& neighbour : far_) {
    if (!makers.has_other_disk && neighbour.reach() < makers.oldest) continue;
    if (!VDISK_TRY(visit(neighbour))) return {};
  }
  const size_t count = makers.has_other_disk ? relatives_.size() : descendants_.size();
  for (size_t i = 0; i < count; ++i) {
    Relative& relative = makers.has_other_disk ? relatives_[i] : *descendants_[i];
    if (!makers.has_other_disk && relative.reach < makers.oldest) continue;
    std::vector<Neighbour>& neighbours = *VDISK_TRY(neighbours_of(relative));
    for (Neighbour& neighbour : neighbours) {
      if (!VDISK_TRY(visit(neighbour))) return {};
    }
  }
  return {};
}

}  // namespace vdisk::blockdev
