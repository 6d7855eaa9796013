#include "metastore/frsm/engine.h"

#include "metastore/frsm/leader.h"
#include "metastore/frsm/ring.h"

namespace vdisk::metastore::frsm {
namespace {

// Whether each range that the message names exists, and each of its keys hashes to its range.
template <typename Any>
bool has_valid_ranges(const Any& message, size_t ranges) {
  if constexpr (requires { message.leases; }) {
    return std::ranges::all_of(message.leases,
                               [&](const Round& round) { return round.range < ranges; });
  } else if constexpr (requires { message.round; }) {
    const RangeNo range = message.round.range;
    const auto belongs = [&](const std::string& key) { return range_of(key, ranges) == range; };
    if constexpr (requires { message.key; }) return belongs(message.key);
    if constexpr (requires { message.page; }) {
      if (!std::ranges::all_of(message.page.items, belongs, &Item::key)) return false;
    }
    if constexpr (requires { message.operation; }) {
      if (const std::string* const key = key_of(*message.operation)) return belongs(*key);
    }
    return range < ranges;
  } else {
    return true;
  }
}

}  // namespace

Engine::Engine(const Start& start)
    : context_(start.self, start.tuning, start.saved.value_or(RangeStates()), start.clock),
      layout_(start.layout),
      requester_(context_, layout_, start.salt),
      acceptor_(context_,
                [this](RangeNo range) {
                  is_heartbeat_due_ = is_heartbeat_due_ || leaders_[range];
                  leaders_[range].reset();
                }),
      votes_(start.saved.has_value()),
      leaders_(start.tuning.ranges),
      begun_(start.tuning.ranges) {
  VDISK_CHECK(layout_.ranges.size() == leaders_.size());
}

Engine::~Engine() = default;

void Engine::tick() {
  if (const auto waiting = context_.table.commit_in_flight();
      waiting != commit_in_flight_ || waiting == 0) {
    commit_in_flight_ = waiting;
    drive_progressed_at_ = context_.clocks.slow();
  }
  follow_layout();
  for (const auto& leader : leaders_) {
    if (leader) leader->tick();
  }
  requester_.tick();
  if (context_.clocks.slow() < heartbeat_at_) return;
  is_heartbeat_due_ = true;
  const auto is_member = [&](NodeId node) { return layout_.find(node) != nullptr; };
  context_.channels.forget_non_members(is_member);
  std::erase_if(contacts_, [&](const auto& entry) { return !is_member(entry.first); });
}

void Engine::set_layout(const Layout& layout) {
  if (layout.epoch <= layout_.epoch) return;
  VDISK_CHECK(layout.ranges.size() == leaders_.size());
  layout_ = layout;
  is_heartbeat_due_ = true;
  follow_layout();
  requester_.send_to_new_leaders();
}

void Engine::follow_layout() {
  if (!votes_) return;
  const Peer self = context_.self;
  const Member* const member = layout_.find(self.node);
  for (size_t range = 0; range < leaders_.size(); ++range) {
    const RangeLayout& given = layout_.ranges[range];
    if (leaders_[range] && leaders_[range]->term() != given.term) leaders_[range].reset();
    if (!given.has(self.node)) {
      acceptor_.drop(range, given.term);
    } else if (given.leader == self.node && member->incarnation == self.incarnation &&
               context_.table.range(range).sealed != Term()) {
      lead(range);
    }
  }
}

// The Leader is created only once this node's own promise is durable. No term is begun twice, since
// a second Leader would not know what the first has proposed.
void Engine::lead(RangeNo range) {
  const Term term = layout_.ranges[range].term;
  if (begun_[range] == term || !acceptor_.promise(context_.self, range, term)) return;
  begun_[range] = term;
  context_.table.when_durable([this, range, term] {
    if (!votes_ || layout_.ranges[range].term != term) return;
    if (context_.table.range(range).promised != term) return;
    leaders_[range] = std::make_unique<Leader>(context_, range, layout_.ranges[range]);
    is_heartbeat_due_ = true;
  });
}

void Engine::stop_voting() {
  votes_ = false;
  for (auto& leader : leaders_) leader.reset();
  is_heartbeat_due_ = true;
}

void Engine::send_heartbeat(NodeId to) {
  Heartbeat heartbeat{context_.clocks.fast(), {}, own_stats()};
  for (const auto& leader : leaders_) {
    if (leader) leader->add_lease_request(to, heartbeat);
  }
  context_.channels.send(to, std::move(heartbeat));
}

void Engine::receive(Frame frame) {
  const bool is_new_incarnation =
      context_.channels.incarnation_of(frame.from.node) != frame.from.incarnation;
  const OrderedChannels::Arrival arrival = context_.channels.admit(frame);
  if (arrival == OrderedChannels::Arrival::kStale) return;
  if (frame.layout > layout_.epoch) context_.wants_layout = true;
  if (layout_.find(frame.from.node) != nullptr) contacts_[frame.from.node].epoch = frame.layout;
  if (is_new_incarnation || arrival == OrderedChannels::Arrival::kMisaddressed)
    send_heartbeat(frame.from.node);
  if (is_new_incarnation) requester_.send_to_new_leaders();
  if (arrival != OrderedChannels::Arrival::kInOrder) return;
  for (Message& message : frame.messages) handle(frame.from, message);
}

void Engine::handle(Peer from, Message& message) {
  std::visit(
      [&](auto& any) {
        if (has_valid_ranges(any, leaders_.size())) on(from, any);
      },
      message);
}

Leader* Engine::leader_of(const Round& round) {
  Leader* const leader = leaders_[round.range].get();
  return leader != nullptr && leader->term() == round.term ? leader : nullptr;
}

void Engine::on(Peer from, Heartbeat& heartbeat) {
  if (layout_.find(from.node) != nullptr) contacts_[from.node].stats = std::move(heartbeat.stats);
  if (votes_) acceptor_.on(from, heartbeat);
}

void Engine::on(Peer from, HeartbeatReply& granted) {
  if (layout_.find(from.node) == nullptr) return;
  const SlowTime now = context_.clocks.slow();
  SlowTime& until = contacts_[from.node].until;
  if (until <= now) context_.wants_layout = true;
  until = now + context_.tuning.lease;
  for (const Round& round : granted.leases) {
    if (Leader* const leader = leader_of(round)) leader->on_grant(from.node, round, granted.sent);
  }
}

void Engine::on(Peer from, Request& request) {
  // A node that has been removed from the cluster may change nothing. It could be in the middle of
  // a command that the other nodes no longer wait for.
  const bool is_removed_writer = from.incarnation < kNonMemberIncarnation &&
                                 layout_.find(from.node) == nullptr &&
                                 std::holds_alternative<Mutation>(*request.operation);
  if (Leader* const leader = leader_of(request.round); leader != nullptr && !is_removed_writer) {
    leader->on(from, std::move(request));
  } else {
    context_.channels.send(
        from, Reply{request.round.number, request.attempt, ReplyCode::kNotRun, {}, {}, {}});
  }
}

void Engine::on(Peer /*from*/, Reply& reply) { requester_.on(std::move(reply)); }

// The remaining messages go from a leader to an acceptor, or are an acceptor's answers.
template <typename Other>
void Engine::on(Peer from, Other& message) {
  if constexpr (requires { acceptor_.on(from, message); }) {
    if (votes_) acceptor_.on(from, message);
  } else if (Leader* const leader = leader_of(message.round)) {
    leader->on(from.node, message);
  }
}

Actions Engine::take_actions() {
  for (auto own = context_.channels.take_loopback(); !own.empty();
       own = context_.channels.take_loopback()) {
    for (Message& message : own) handle(context_.self, message);
  }
  if (std::exchange(is_heartbeat_due_, false)) {
    heartbeat_at_ = context_.clocks.slow() + context_.tuning.heartbeat;
    for (const Member& member : layout_.members) {
      if (member.id != context_.self.node) send_heartbeat(member.id);
    }
  }
  Actions actions;
  context_.channels.take_frames(layout_.epoch, actions.frames);
  context_.table.take_actions(actions);
  actions.wants_layout = std::exchange(context_.wants_layout, false);
  return actions;
}

Nodes Engine::reachable() const {
  Nodes nodes;
  for (const auto& [node, contact] : contacts_) {
    if (context_.clocks.slow() < contact.until) nodes.push_back(node);
  }
  return nodes;
}

Presence Engine::presence(bool is_short_lived) const {
  const bool is_stalled = context_.clocks.slow() > drive_progressed_at_ + 3 * context_.tuning.lease;
  return {context_.self.incarnation, is_short_lived, is_stalled ? Nodes() : reachable()};
}

std::pair<Duration, Incarnation> Engine::silence_of(NodeId node) const {
  if (node == context_.self.node) return {{}, context_.self.incarnation};
  const auto found = contacts_.find(node);
  const SlowTime heard =
      found == contacts_.end() ? SlowTime() : found->second.until - context_.tuning.lease;
  return {context_.clocks.slow() - std::max(heard, SlowTime()),
          context_.channels.incarnation_of(node)};
}

Term Engine::epoch_at(NodeId node) const {
  const auto found = contacts_.find(node);
  return node == context_.self.node ? layout_.epoch
         : found == contacts_.end() ? Term()
                                    : found->second.epoch;
}

std::vector<Progress> Engine::progress() const {
  std::vector<Progress> all;
  for (const auto& leader : leaders_) {
    if (leader) all.push_back(leader->progress());
  }
  return all;
}

LeaderStats Engine::own_stats() const {
  LeaderStats stats;
  for (const auto& leader : leaders_) {
    if (leader) leader->add_stats(stats);
  }
  return stats;
}

std::vector<LeaderStats> Engine::stats() const {
  std::vector<LeaderStats> all{own_stats()};
  for (const NodeId node : reachable()) all.push_back(contacts_.at(node).stats);
  return all;
}

}  // namespace vdisk::metastore::frsm
