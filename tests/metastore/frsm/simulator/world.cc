#include "tests/metastore/frsm/simulator/world.h"

#include <algorithm>

#include "metastore/frsm/ring.h"
#include "metastore/frsm/wire.h"

namespace vdisk::test {
namespace {

using namespace std::chrono_literals;
using frsm::Engine;

constexpr StoreId kCluster{7};
constexpr Duration kEtcdPoll = 100ms;
constexpr Duration kEtcdLease = 350ms;

constexpr auto kIsLater = [](const auto& one, const auto& other) {
  return std::tie(one.at, one.number) > std::tie(other.at, other.number);
};

void store(SimNode& node, const frsm::Commit& commit) {
  for (const auto& [range, key, state] : commit.writes) {
    if (state) {
      node.keys[range][key] = state;
    } else {
      node.keys[range].erase(key);
    }
  }
  for (const auto& [range, state] : commit.ranges) node.ranges[range] = state;
}

}  // namespace

frsm::Tuning World::quick_tuning() {
  return {.ranges = 2,
          .tick = 10ms,
          .heartbeat = 60ms,
          .lease = 240ms,
          .resend = 30ms,
          .patience = 600ms,
          .tombstone_grace = 800ms,
          .anti_entropy_period = 2s,
          .anti_entropy_pause = 10ms,
          .page_keys = 3};
}

World::World(uint64_t seed, const frsm::Tuning& given) : tuning(given), random(seed) {
  SimNode& founder = new_node();
  layout_ = frsm::Layout::first(kCluster, {founder.id, "", "", "", {}}, tuning.ranges);
  for (size_t range = 0; range < tuning.ranges; ++range)
    founder.ranges[range] = frsm::kBootstrapRangeState;
  start(founder);
}

void World::after(Duration delay, std::function<void()> event) {
  events_.push_back({now_ + delay, ++events_made_, std::move(event)});
  std::ranges::push_heap(events_, kIsLater);
}

void World::run_for(Duration time) {
  const Duration end = now_ + time;
  while (!events_.empty() && events_.front().at <= end) {
    std::ranges::pop_heap(events_, kIsLater);
    const Event event = std::move(events_.back());
    events_.pop_back();
    now_ = event.at;
    event.run();
  }
  now_ = end;
}

bool World::run_until(Duration limit, const std::function<bool()>& condition) {
  for (const Duration end = now_ + limit; !condition(); run_for(tuning.tick)) {
    if (now_ > end) return false;
  }
  return true;
}

Duration World::draw(const Delay& delay) {
  return Duration(random.between(20, (random.percent(3) ? delay.rare : delay.usual).count()));
}

Duration World::reading(const SimNode& node) const {
  return now_ + now_ * node.clock_error_permille / 1000 + node.clock_offset;
}

void World::on_node(SimNode& node, Duration delay, std::function<void(Engine&)> event) {
  after(delay, [this, &node, incarnation = node.incarnation, event = std::move(event)]() mutable {
    if (!node.engine || node.incarnation != incarnation) return;
    if (now_ < node.paused_until) {
      on_node(node, node.paused_until - now_ + Duration(random.between(0, 500)), std::move(event));
      return;
    }
    node.engine->set_clock(reading(node));
    event(*node.engine);
    act(node);
  });
}

SimNode& World::new_node() {
  SimNode& node = nodes.emplace_back();
  node.id = {random.next() | 1};
  node.keys.resize(tuning.ranges);
  node.clock_error_permille = static_cast<int64_t>(random.between(0, 80)) - 40;
  return node;
}

SimNode& World::add_node(const std::string& zone) {
  SimNode& node = new_node();
  layout_.members.push_back({node.id, "", zone, "", {}});
  layout_.epoch = layout_.epoch + 1;
  start(node);
  return node;
}

SimNode& World::add_non_member() {
  SimNode& node = new_node();
  node.is_non_member = true;
  node.incarnation = frsm::kNonMemberIncarnation;
  start(node);
  return node;
}

void World::set_member_state(const SimNode& node, frsm::MemberState state) {
  if (frsm::Member* const member = layout_.find(node.id)) member->state = state;
  layout_.epoch = layout_.epoch + 1;
}

SimNode& World::node(NodeId id) { return *std::ranges::find(nodes, id, &SimNode::id); }

void World::start(SimNode& node) {
  node.incarnation = node.incarnation + 1;
  node.clock_offset = Duration(random.between(0, 1000000000));
  node.paused_until = {};
  node.is_asking_etcd = false;
  Engine::Start start{
      {node.id, node.incarnation}, tuning, layout_, {}, random.next(), reading(node)};
  if (!node.is_non_member) start.saved = node.ranges;
  node.engine = std::make_unique<Engine>(start);
  tick(node);
  poll_etcd(node);
}

void World::crash(SimNode& node) {
  node.engine.reset();
  if (node.unsynced && random.percent(50)) store(node, *node.unsynced);
  node.unsynced.reset();
}

// The engine sees each jump at once. A clock that went back unobserved would look like one that
// stood still, which no lease survives.
void World::jump_clock(SimNode& node, Duration by) {
  if (!node.engine || now_ < node.paused_until) return;
  node.clock_offset += by;
  node.engine->set_clock(reading(node));
}

void World::tick(SimNode& node) {
  on_node(node, tuning.tick, [this, &node](Engine& engine) {
    engine.tick();
    tick(node);
  });
}

void World::act(SimNode& node) {
  frsm::Actions actions = node.engine->take_actions();
  for (frsm::Frame& frame : actions.frames) transmit(std::move(frame));
  if (actions.commit) commit(node, std::move(*actions.commit));
  for (const frsm::KeyRead& one : actions.key_reads) read(node, one);
  for (const frsm::PageRead& one : actions.page_reads) read(node, one);
  if (actions.wants_layout) ask_etcd(node);
}

void World::transmit(frsm::Frame frame) {
  trace_ = (trace_ + now_.count() + frame.sequence + frame.messages.size()) * 0x9e3779b97f4a7c15;
  if (cuts.contains({frame.from.node, frame.to.node}) || random.percent(conditions.loss_percent))
    return;
  if (conditions.through_bytes) {
    auto decoded = frsm::decode_frame(kCluster, frsm::encode_frame(kCluster, frame));
    VDISK_CHECK(decoded.has_value());
    frame = std::move(*decoded);
  }
  const auto deliver = [this](Duration delay, frsm::Frame sent) {
    after(delay, [this, sent = std::move(sent)]() mutable {
      SimNode& to = node(sent.to.node);
      on_node(to, {}, [sent = std::move(sent)](Engine& engine) mutable {
        engine.receive(std::move(sent));
      });
    });
  };
  if (random.percent(conditions.repeat_percent))
    deliver(Duration(random.between(0, 1500000)), frame);
  Duration delay = draw(conditions.network);
  if (!random.percent(conditions.reorder_percent)) {
    Duration& last = last_arrival_[{frame.from.node, frame.to.node}];
    last = std::max(last, now_ + delay);
    delay = last - now_;
  }
  deliver(delay, std::move(frame));
}

void World::commit(SimNode& node, frsm::Commit commit) {
  VDISK_CHECK(!node.unsynced && !node.is_non_member);
  node.unsynced = std::move(commit);
  if (node.has_hung_drive) return;
  on_node(node, draw(conditions.sync), [this, &node](Engine&) {
    store(node, *node.unsynced);
    node.unsynced.reset();
    on_node(node, Duration(random.between(0, 100)),
            [](Engine& engine) { engine.table().on_committed(); });
  });
}

// The result is taken now and delivered later, so it may be out of date when it arrives.
void World::read(SimNode& node, const frsm::KeyRead& read) {
  const auto found = node.keys[read.range].find(read.key);
  const frsm::StatePtr state = found == node.keys[read.range].end() ? nullptr : found->second;
  on_node(node, draw(conditions.key_read),
          [id = read.id, state](Engine& engine) { engine.table().on_key(id, state); });
}

void World::read(SimNode& node, const frsm::PageRead& read) {
  on_node(node, draw(conditions.page_read) / 2, [this, &node, read](Engine&) {
    frsm::PageBuilder page(read.span, read.most_keys);
    const auto& keys = node.keys[read.range];
    for (auto at = keys.lower_bound(read.span.from); at != keys.end(); ++at) {
      if (!read.span.contains(at->first) || !page.add({at->first, at->second})) break;
    }
    on_node(
        node, draw(conditions.page_read) / 2,
        [id = read.id, page = page.take()](Engine& engine) { engine.table().on_page(id, page); });
  });
}

void World::poll_etcd(SimNode& node) {
  on_node(node, kEtcdPoll, [this, &node](Engine&) {
    ask_etcd(node);
    poll_etcd(node);
  });
}

void World::ask_etcd(SimNode& node) {
  if (node.cut_from_etcd || std::exchange(node.is_asking_etcd, true)) return;
  const frsm::Presence own = node.engine->presence(false);
  on_node(node, draw(conditions.network), [this, &node, own](Engine&) {
    if (!node.is_non_member) leases_[node.id] = {own, now_ + kEtcdLease};
    frsm::Presences present;
    for (const auto& [id, lease] : leases_) {
      if (now_ < lease.until) present.emplace(id, lease.presence);
    }
    on_node(node, draw(conditions.network),
            [this, &node, present, layout = layout_](Engine& engine) {
              node.is_asking_etcd = false;
              engine.set_layout(layout);
              if (!node.is_non_member) plan(node, layout, present);
            });
  });
}

void World::plan(SimNode& node, const frsm::Layout& layout, const frsm::Presences& present) {
  auto planned = frsm::plan(layout, present, node.engine->progress());
  if (!planned) return;
  // The write reaches etcd even if its sender has crashed meanwhile.
  after(draw(conditions.network), [this, &node, planned = std::move(*planned)] {
    if (layout_.epoch + 1 != planned.epoch) return;
    VDISK_CHECK(frsm::decode_layout(frsm::encode_layout(planned)).value() == planned);
    layout_ = planned;
    on_node(node, draw(conditions.network),
            [planned](Engine& engine) { engine.set_layout(planned); });
  });
}

bool World::is_at_rest() {
  const std::vector<frsm::Nodes> homes = frsm::place_ranges(layout_.members, tuning.ranges);
  for (size_t i = 0; i < tuning.ranges; ++i) {
    const frsm::RangeLayout& range = layout_.ranges[i];
    const SimNode& leader = node(range.leader);
    if (!leader.engine || range.leader != homes[i].front() || !range.next.empty() ||
        !std::ranges::is_permutation(range.voters, homes[i])) {
      return false;
    }
    const auto is_done = [&](const frsm::Progress& progress) {
      return progress.range == i && progress.term == range.term &&
             progress.sealed.size() == range.voters.size() &&
             progress.caught_up.size() + 1 == range.voters.size();
    };
    if (std::ranges::none_of(leader.engine->progress(), is_done)) return false;
  }
  return std::ranges::all_of(
      nodes, [&](const SimNode& one) { return !one.engine || one.engine->layout() == layout_; });
}

}  // namespace vdisk::test
