#include "metastore/frsm/engine.h"

#include "metastore/frsm/leader.h"
#include "metastore/frsm/ring.h"

namespace vdisk::metastore::frsm {
namespace {

// Whether each range that it names exists, and each key is of its range.
template <typename Any>
bool is_well_placed(const Any& message, size_t ranges) {
  if constexpr (requires { message.claims; }) {
    return std::ranges::all_of(message.claims,
                               [&](const Round& claim) { return claim.range < ranges; });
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
      replica_(context_,
               [this](RangeNo range) {
                 claims_changed_ = claims_changed_ || leaders_[range];
                 leaders_[range].reset();
               }),
      votes_(start.saved.has_value()),
      leaders_(start.tuning.ranges),
      begun_(start.tuning.ranges) {
  VDISK_CHECK(layout_.ranges.size() == leaders_.size());
}

Engine::~Engine() = default;

void Engine::tick() {
  if (const auto waiting = context_.table.commit_out(); waiting != commit_out_ || waiting == 0) {
    commit_out_ = waiting;
    drive_moved_at_ = context_.clocks.slow();
  }
  follow_layout();
  for (const auto& leader : leaders_) {
    if (leader) leader->tick();
  }
  requester_.tick();
  if (context_.clocks.slow() < beat_at_) return;
  claims_changed_ = true;
  const auto is_member = [&](NodeId node) { return layout_.find(node) != nullptr; };
  context_.links.forget_strangers(is_member);
  std::erase_if(contacts_, [&](const auto& entry) { return !is_member(entry.first); });
}

void Engine::set_layout(const Layout& layout) {
  if (layout.epoch <= layout_.epoch) return;
  VDISK_CHECK(layout.ranges.size() == leaders_.size());
  layout_ = layout;
  claims_changed_ = true;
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
      replica_.drop(range, given.term);
    } else if (given.leader == self.node && member->life == self.life &&
               context_.table.range(range).sealed != Term()) {
      lead(range);
    }
  }
}

void Engine::lead(RangeNo range) {
  const Term term = layout_.ranges[range].term;
  if (begun_[range] == term || !replica_.promise(context_.self, range, term)) return;
  begun_[range] = term;
  context_.table.when_durable([this, range, term] {
    if (!votes_ || layout_.ranges[range].term != term) return;
    if (context_.table.range(range).promised != term) return;
    leaders_[range] = std::make_unique<Leader>(context_, range, layout_.ranges[range]);
    claims_changed_ = true;
  });
}

void Engine::retire() {
  votes_ = false;
  for (auto& leader : leaders_) leader.reset();
  claims_changed_ = true;
}

void Engine::beat(NodeId to) {
  Beat beat{context_.clocks.fast(), {}, own_news()};
  for (const auto& leader : leaders_) {
    if (leader) leader->claim(to, beat);
  }
  context_.links.send(to, std::move(beat));
}

void Engine::receive(Frame frame) {
  const bool is_news = context_.links.life_of(frame.from.node) != frame.from.life;
  const Links::Arrival arrival = context_.links.admit(frame);
  if (arrival == Links::Arrival::kStale) return;
  if (frame.layout > layout_.epoch) context_.wants_layout = true;
  if (layout_.find(frame.from.node) != nullptr) contacts_[frame.from.node].epoch = frame.layout;
  if (is_news || arrival == Links::Arrival::kGreeting) beat(frame.from.node);
  if (is_news) requester_.send_to_new_leaders();
  if (arrival != Links::Arrival::kInOrder) return;
  for (Message& message : frame.messages) handle(frame.from, message);
}

void Engine::handle(Peer from, Message& message) {
  std::visit(
      [&](auto& any) {
        if (is_well_placed(any, leaders_.size())) on(from, any);
      },
      message);
}

Leader* Engine::leader_of(const Round& round) {
  Leader* const leader = leaders_[round.range].get();
  return leader != nullptr && leader->term() == round.term ? leader : nullptr;
}

void Engine::on(Peer from, Beat& beat) {
  if (layout_.find(from.node) != nullptr) contacts_[from.node].news = std::move(beat.news);
  if (votes_) replica_.on(from, beat);
}

void Engine::on(Peer from, Granted& granted) {
  if (layout_.find(from.node) == nullptr) return;
  const SlowTime now = context_.clocks.slow();
  SlowTime& until = contacts_[from.node].until;
  if (until <= now) context_.wants_layout = true;
  until = now + context_.tuning.lease;
  for (const Round& claim : granted.claims) {
    if (Leader* const leader = leader_of(claim)) leader->on_grant(from.node, claim, granted.sent);
  }
}

void Engine::on(Peer from, Request& request) {
  // A node that has been removed may be in the middle of a command that nobody waits for any more.
  const bool is_barred = from.life < kGuestLife && layout_.find(from.node) == nullptr &&
                         std::holds_alternative<Mutation>(*request.operation);
  if (Leader* const leader = leader_of(request.round); leader != nullptr && !is_barred) {
    leader->on(from, std::move(request));
  } else {
    context_.links.send(from,
                        Reply{request.round.number, request.attempt, Verdict::kNotRun, {}, {}, {}});
  }
}

void Engine::on(Peer /*from*/, Reply& reply) { requester_.on(std::move(reply)); }

template <typename Other>
void Engine::on(Peer from, Other& message) {
  if constexpr (requires { replica_.on(from, message); }) {
    if (votes_) replica_.on(from, message);
  } else if (Leader* const leader = leader_of(message.round)) {
    leader->on(from.node, message);
  }
}

Actions Engine::take_actions() {
  for (auto own = context_.links.take_own(); !own.empty(); own = context_.links.take_own()) {
    for (Message& message : own) handle(context_.self, message);
  }
  if (std::exchange(claims_changed_, false)) {
    beat_at_ = context_.clocks.slow() + context_.tuning.beat;
    for (const Member& member : layout_.members) {
      if (member.id != context_.self.node) beat(member.id);
    }
  }
  Actions actions;
  context_.links.take_frames(layout_.epoch, actions.frames);
  context_.table.take_actions(actions);
  actions.wants_layout = std::exchange(context_.wants_layout, false);
  return actions;
}

Nodes Engine::in_touch() const {
  Nodes nodes;
  for (const auto& [node, contact] : contacts_) {
    if (context_.clocks.slow() < contact.until) nodes.push_back(node);
  }
  return nodes;
}

Presence Engine::presence(bool passing) const {
  const bool is_stalled = context_.clocks.slow() > drive_moved_at_ + 3 * context_.tuning.lease;
  return {context_.self.life, passing, is_stalled ? Nodes() : in_touch()};
}

std::pair<Duration, Life> Engine::silence_of(NodeId node) const {
  if (node == context_.self.node) return {{}, context_.self.life};
  const auto found = contacts_.find(node);
  const SlowTime heard =
      found == contacts_.end() ? SlowTime() : found->second.until - context_.tuning.lease;
  return {context_.clocks.slow() - std::max(heard, SlowTime()), context_.links.life_of(node)};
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

Beat::News Engine::own_news() const {
  Beat::News news;
  for (const auto& leader : leaders_) {
    if (leader) leader->add_news(news);
  }
  return news;
}

std::vector<Beat::News> Engine::news() const {
  std::vector<Beat::News> all{own_news()};
  for (const NodeId node : in_touch()) all.push_back(contacts_.at(node).news);
  return all;
}

}  // namespace vdisk::metastore::frsm
