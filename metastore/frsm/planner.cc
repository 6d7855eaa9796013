#include "metastore/frsm/planner.h"

#include "metastore/frsm/ring.h"

namespace vdisk::metastore::frsm {
namespace {

bool same_set(const Nodes& some, const Nodes& others) {
  return std::ranges::is_permutation(some, others);
}

bool is_transfer_complete(const RangeLayout& range, const Progress& progress) {
  const auto is_sealed = [&](NodeId node) { return is_among(node, progress.sealed); };
  const auto is_ready = [&](NodeId node) {
    return is_sealed(node) || is_among(node, range.voters);
  };
  return range.is_quorum(is_sealed) && std::ranges::all_of(range.next, is_ready);
}

// With two voters every quorum includes both, so the one that is left has all that was chosen.
void drop_lost_of_two(RangeLayout& range, const Layout& layout) {
  const auto is_lost = [&](NodeId node) { return layout.find(node)->state == MemberState::kLost; };
  if (range.voters.size() == 2 && std::ranges::count_if(range.voters, is_lost) == 1)
    std::erase_if(range.voters, is_lost);
}

void plan_replicas(RangeLayout& range, const Nodes& target, const Presences& present,
                   const Progress* progress) {
  const auto stays = [&](NodeId node) {
    return present.contains(node) && !present.at(node).is_short_lived;
  };
  // A move would make every quorum wait for nodes that are not there.
  const bool can_move =
      2 * static_cast<size_t>(std::ranges::count_if(target, stays)) > target.size();
  if (same_set(range.voters, target) || !can_move) {
    range.next.clear();
  } else if (!same_set(range.next, target)) {
    range.next = target;
  } else if (progress != nullptr && is_transfer_complete(range, *progress)) {
    range.voters = std::move(range.next);
    range.next.clear();
  }
}

// How well a node is suited to lead a range, from worst to best.
enum class Fitness : uint8_t { kAbsent, kCutOff, kShortLived, kFit };

Fitness fitness_of(NodeId node, const RangeLayout& range, const Presences& present) {
  const auto found = present.find(node);
  if (found == present.end()) return Fitness::kAbsent;
  const auto reaches = [&](NodeId other) {
    return other == node || is_among(other, found->second.reachable);
  };
  if (!range.is_quorum(reaches)) return Fitness::kCutOff;
  return found->second.is_short_lived ? Fitness::kShortLived : Fitness::kFit;
}

// Chooses the fittest voter. Among equals it prefers the range's home if that has caught up, and
// then the present leader.
NodeId plan_leader(const RangeLayout& range, const Nodes& target, const Presences& present,
                   const Progress* progress) {
  const auto fitness = [&](NodeId node) { return fitness_of(node, range, present); };
  Nodes candidates;
  const NodeId home = target.front();
  if (progress != nullptr && range.next.empty() && is_among(home, progress->caught_up) &&
      fitness(home) == Fitness::kFit) {
    candidates.push_back(home);
  }
  candidates.push_back(range.leader);
  candidates.insert(candidates.end(), target.begin(), target.end());
  candidates.insert(candidates.end(), range.voters.begin(), range.voters.end());
  std::erase_if(candidates, [&](NodeId node) { return !is_among(node, range.voters); });
  const NodeId fittest = *std::ranges::max_element(candidates, {}, fitness);
  return fitness(fittest) >= Fitness::kShortLived ? fittest : candidates.front();
}

}  // namespace

std::optional<Layout> plan(const Layout& layout, const Presences& present,
                           const std::vector<Progress>& own) {
  const std::vector<Nodes> targets = place_ranges(layout.members, layout.ranges.size());
  if (targets.front().empty() || layout.epoch >= kLastTerm) return std::nullopt;

  Layout planned = layout;
  for (Member& member : planned.members) {
    if (const auto found = present.find(member.id); found != present.end()) {
      member.incarnation = std::max(member.incarnation, found->second.incarnation);
    }
  }
  for (size_t i = 0; i < layout.ranges.size(); ++i) {
    const auto found = std::ranges::find_if(own, [&](const Progress& progress) {
      return progress.range == i && progress.term == layout.ranges[i].term;
    });
    const Progress* const progress = found == own.end() ? nullptr : &*found;
    RangeLayout& range = planned.ranges[i];
    plan_replicas(range, targets[i], present, progress);
    drop_lost_of_two(range, layout);
    range.leader = plan_leader(range, targets[i], present, progress);
    const bool restarted =
        planned.find(range.leader)->incarnation != layout.find(range.leader)->incarnation;
    if (restarted || range != layout.ranges[i]) range.term = layout.epoch + 1;
  }
  std::erase_if(planned.members, [&](const Member& member) {
    const bool is_empty = present.contains(member.id) && !present.at(member.id).holds_data;
    return (member.state == MemberState::kLost || (member.is_leaving() && is_empty)) &&
           planned.ranges_on(member.id) == 0;
  });

  // When a member is dropped, every range gets a new term. That ends each leadership under which
  // the node could still pass for a member.
  if (planned.members.size() != layout.members.size()) {
    for (RangeLayout& range : planned.ranges) range.term = layout.epoch + 1;
  }

  if (planned == layout) return std::nullopt;
  planned.epoch = layout.epoch + 1;
  return planned;
}

}  // namespace vdisk::metastore::frsm
