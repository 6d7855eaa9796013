#include "tests/metastore/frsm/simulator/faults.h"

namespace vdisk::test {

using namespace std::chrono_literals;
using frsm::MemberState;

Faults::Faults(World& world)
    : world_(world), random_(world.random), pause_(random_.between(100000, 900000)) {
  // Each seed uses only some kinds of fault, and so tests those more deeply.
  for (const Fault kind :
       {&Faults::crash, &Faults::crash, &Faults::crash_all, &Faults::pause, &Faults::isolate,
        &Faults::isolate, &Faults::depose_while_isolated, &Faults::cut_one_way,
        &Faults::cut_from_etcd, &Faults::revoke_leases, &Faults::jump_clock, &Faults::lose_drive,
        &Faults::add_node, &Faults::remove_node, &Faults::drain_for_a_while}) {
    if (random_.percent(50)) kinds_.push_back(kind);
  }
  if (kinds_.empty()) kinds_.push_back(&Faults::isolate);

  const auto delay = [&](uint64_t usual, uint64_t rare) {
    return Delay{Duration(random_.between(50, usual)),
                 Duration(random_.percent(50) ? usual : random_.between(usual, rare))};
  };
  Conditions& conditions = world.conditions;
  conditions.loss_percent = random_.percent(50) ? 0 : random_.between(1, 25);
  conditions.repeat_percent = random_.percent(50) ? 0 : random_.between(1, 15);
  conditions.reorder_percent = random_.percent(30) ? 0 : random_.between(1, 100);
  conditions.network = delay(4000, 900000);
  conditions.sync = delay(random_.percent(30) ? 80000 : 5000, 400000);
  conditions.key_read = delay(5000, 200000);
  // Slow scans keep ranges out of leader-only mode.
  conditions.page_read = delay(random_.percent(50) ? 1500000 : 5000, 1500000);
  conditions.through_bytes = random_.percent(10);
  inject_later();
}

void Faults::inject_later() {
  world_.after(Duration(random_.between(0, pause_.count())), [this] {
    if (healed_) return;
    (this->*random_.pick(kinds_))(victim());
    inject_later();
  });
}

void Faults::heal() {
  healed_ = true;
  world_.conditions = {};
  world_.cuts.clear();
  for (SimNode& node : world_.nodes) {
    node.cut_from_etcd = false;
    if (!node.engine && !node.is_gone) world_.start(node);
  }
}

SimNode& Faults::victim() {
  if (random_.percent(50)) return world_.node(random_.pick(world_.layout().ranges).leader);
  return random_.pick(world_.nodes);
}

Duration Faults::a_while() {
  return Duration(random_.between(1000, random_.percent(35) ? 100000 : 1500000));
}

size_t Faults::members_in() const {
  return std::ranges::count(world_.layout().members, MemberState::kIn, &frsm::Member::state);
}

void Faults::cut(NodeId from, NodeId to, Duration time) {
  world_.cuts.insert({from, to});
  world_.after(time, [this, from, to] { world_.cuts.erase({from, to}); });
}

void Faults::crash(SimNode& node) {
  if (!node.engine) return;
  world_.crash(node);
  world_.after(a_while(), [this, &node] {
    if (!node.engine && !node.is_gone) world_.start(node);
  });
}

void Faults::crash_all(SimNode& /*node*/) {
  for (SimNode& node : world_.nodes) crash(node);
}

void Faults::pause(SimNode& node) { node.paused_until = world_.now() + a_while(); }

// Cuts the node off from the other members. Its own callers and the non-member clients still reach
// it.
void Faults::isolate(SimNode& node) {
  const Duration time = a_while();
  for (const SimNode& other : world_.nodes) {
    if (other.is_non_member) continue;
    cut(node.id, other.id, time);
    cut(other.id, node.id, time);
  }
  if (random_.percent(50)) cut_from_etcd(node);
  if (random_.percent(30)) world_.revoke_lease(node);
}

// The node's etcd lease is revoked, so the others may replace it at once, while it still holds its
// leases as a leader. Some of them also restart, and so forget the leases they granted.
void Faults::depose_while_isolated(SimNode& node) {
  isolate(node);
  cut_from_etcd(node);
  world_.revoke_lease(node);
  for (SimNode& other : world_.nodes) {
    if (&other == &node || !other.engine || random_.percent(40)) continue;
    world_.crash(other);
    world_.start(other);
  }
}

void Faults::cut_one_way(SimNode& node) {
  const bool is_mute = random_.percent(50);
  for (const SimNode& other : world_.nodes) {
    if (random_.percent(30)) continue;
    cut(is_mute ? node.id : other.id, is_mute ? other.id : node.id, a_while());
  }
}

void Faults::cut_from_etcd(SimNode& node) {
  node.cut_from_etcd = true;
  world_.after(a_while(), [&node] { node.cut_from_etcd = false; });
}

void Faults::revoke_leases(SimNode& node) {
  for (const SimNode& other : world_.nodes) {
    if (&other == &node || random_.percent(30)) world_.revoke_lease(other);
  }
  if (random_.percent(50)) cut_from_etcd(node);
}

// Jumps are spaced out. In quick succession they would amount to a wrong rate, which the protocol
// does not claim to survive.
void Faults::jump_clock(SimNode& node) {
  Duration& last = jumped_at_[node.id];
  if (world_.now() < last + 2 * world_.tuning.lease) return;
  last = world_.now();
  const Duration by = random_.percent(50) ? Duration(1h) : a_while();
  world_.jump_clock(node, random_.percent(50) ? by : -by);
}

// A drive is lost only while every range has at least two voters, and no replica is lost already.
void Faults::lose_drive(SimNode& node) {
  const frsm::Layout& layout = world_.layout();
  const auto is_whole = [&](const frsm::RangeLayout& range) {
    return range.voters.size() >= 2 && std::ranges::none_of(range.replicas(), [&](NodeId id) {
             return world_.node(id).is_gone;
           });
  };
  if (layout.find(node.id) == nullptr || !std::ranges::all_of(layout.ranges, is_whole)) return;
  if (world_.nodes.size() > 8) return;
  world_.crash(node);
  node.is_gone = true;
  world_.set_member_state(node, MemberState::kLost);
  world_.add_node();
}

void Faults::add_node(SimNode& /*node*/) {
  if (members_in() >= 5 || world_.nodes.size() > 8) return;
  SimNode& added = world_.add_node(random_.percent(50) ? "" : "zone");
  if (random_.percent(30)) crash(added);
}

void Faults::remove_node(SimNode& node) {
  if (members_in() > 2 && !node.is_gone) world_.set_member_state(node, MemberState::kLeaving);
}

void Faults::drain_for_a_while(SimNode& node) {
  const auto has = [this, &node](MemberState state) {
    const frsm::Member* const member = world_.layout().find(node.id);
    return member != nullptr && member->state == state;
  };
  if (members_in() <= 2 || !has(MemberState::kIn)) return;
  world_.set_member_state(node, MemberState::kDraining);
  world_.after(a_while(), [this, &node, has] {
    if (has(MemberState::kDraining)) world_.set_member_state(node, MemberState::kIn);
  });
}

}  // namespace vdisk::test
