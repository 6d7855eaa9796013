#include "metastore/cluster/observe.h"

#include "base/clock.h"
#include "base/text.h"
#include "metastore/frsm/ring.h"

namespace vdisk::metastore {
namespace {

MemberView observe_member(const frsm::Member& member, const frsm::Layout& layout,
                          const std::vector<frsm::LeaderStats>& all_stats) {
  MemberView view;
  view.member = member;
  view.holds = layout.ranges_on(member.id);
  view.leads = std::ranges::count(layout.ranges, member.id, &frsm::RangeLayout::leader);
  for (const frsm::LeaderStats& stats : all_stats) {
    for (const frsm::ReplicationLag& lag : stats.lags) {
      if (lag.node != member.id) continue;
      view.changes_behind += lag.changes;
      view.ranges_behind += lag.ranges;
    }
  }
  return view;
}

}  // namespace

ClusterView observe(const ClusterAccess& access, NodeId self, Driver& driver,
                    Coordinator& coordinator, CopyCheck& check, const Clock& clock) {
  ClusterView view;
  frsm::Layout layout;
  frsm::Nodes up;
  std::vector<frsm::LeaderStats> stats;

  driver.step([&](frsm::Engine& engine) {
    layout = engine.layout();
    up = engine.reachable();
    stats = engine.stats();
    for (const frsm::Member& member : layout.members) {
      MemberView& added = view.members.emplace_back(observe_member(member, layout, stats));
      added.problem = driver.transport().problem_with(member.id);
      added.epoch = engine.epoch_at(member.id);
    }
    for (const auto& [name, count] : engine.counters().by_name())
      view.counters.emplace_back(name, count);
  });
  const Status checked = check.health();
  const Status replica = checked ? driver.replica_health() : checked;
  if (replica || replica.is(Code::kUnavailable)) up.push_back(self);
  for (MemberView& one : view.members) {
    const auto contact = check.contact(one.member.id, clock.since_boot());
    if (!contact) continue;
    one.epoch = std::max(one.epoch, contact->epoch);
    if (contact->state == CopyCheck::State::kOldCopy) {
      one.problem = "its store is an old copy; see 'vdisk status' there";
    } else if (!checked) {
      up.push_back(one.member.id);  // This node's engine hears nothing, so a notice has to do.
    } else if (contact->state == CopyCheck::State::kChecking) {
      one.problem = "it does not know yet that its store is the latest; see 'vdisk status' there";
    }
  }
  const auto is_up = [&](NodeId node) { return frsm::is_among(node, up); };

  view.name = access.name;
  view.id = layout.cluster;
  view.tls = static_cast<bool>(access.tls);
  view.epoch = layout.epoch;
  view.ranges = layout.ranges.size();
  const std::vector<frsm::Nodes> targets = frsm::place_ranges(layout.members, view.ranges);
  for (size_t i = 0; i < view.ranges; ++i) {
    const frsm::RangeLayout& range = layout.ranges[i];
    if (!checked || !is_up(range.leader) || !range.is_quorum(is_up)) ++view.unavailable;
    if (!range.next.empty() || !std::ranges::is_permutation(range.voters, targets[i]))
      ++view.moving;
    if (targets[i].empty() || range.leader != targets[i].front()) ++view.away;
  }
  for (const frsm::LeaderStats& some : stats) view.leader_only += some.leader_only;
  for (MemberView& one : view.members) {
    one.is_self = one.member.id == self;
    one.is_up = is_up(one.member.id);
    if (one.is_up) one.problem.clear();
  }

  using enum ClusterProblem::Part;
  if (!replica) view.problems.push_back({checked ? kMetadata : kNode, replica.error().message});
  for (const MemberView& one : view.members) {
    if (one.is_up || one.is_self || (one.holds == 0 && one.member.state != frsm::MemberState::kIn))
      continue;
    view.problems.push_back(
        {kNode, fmt::format("node {} does not answer{}{}", quote(one.member.name),
                            one.problem.empty() ? "" : ": ", one.problem)});
  }
  if (view.unavailable > 0 && checked) {
    view.problems.push_back(
        {kMetadata, fmt::format("{} of {} ranges of the metadata have no leader with a quorum",
                                view.unavailable, view.ranges)});
  }
  if (layout.find(self) == nullptr)
    view.problems.push_back({kNode, "this node has been removed from the cluster; stop it"});
  if (const Status etcd = coordinator.health().value_or(Status()); !etcd)
    view.problems.push_back({kEtcd, "no leader can be replaced: " + etcd.error().message});
  for (std::string& line : coordinator.warnings())
    view.problems.push_back({kEtcd, std::move(line)});
  return view;
}

}  // namespace vdisk::metastore
