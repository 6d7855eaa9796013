#include "metastore/frsm/proposer.h"

#include "metastore/frsm/cas.h"
#include "metastore/frsm/tombstone.h"

namespace vdisk::metastore::frsm {
namespace {

const Mutation* mutation_of(const Request& request) {
  return std::get_if<Mutation>(request.operation.get());
}

// Whether the caller vouches that the key has never been written, so that a Prepare would find
// nothing. That does not hold for a retry whose earlier attempt may have run.
bool is_first_write(const Request& request, const KeyState& state) {
  return mutation_of(request)->never_written && request.in_doubt == Term() &&
         state.version == Version();
}

}  // namespace

// NOLINTNEXTLINE(bugprone-exception-escape): only a broken invariant throws, and should end it all.
Proposer::~Proposer() {
  for (auto& [name, key] : keys_) {
    for (; !key.waiting.empty(); drop_first(key)) {
      const Waiting& first = key.waiting.front();
      if (!first.proposed) leader_term_.reply(first.from, first.request, ReplyCode::kNotRun);
    }
  }
}

void Proposer::submit(Peer from, const std::string& name, Request request) {
  const auto [entry, is_new] = keys_.try_emplace(name);
  Key& key = entry->second;
  context_.queued_bytes += estimated_size(*request.operation);
  key.waiting.push_back({from, std::move(request)});
  if (!is_new) return;
  key.name = name;
  context_.table.get(leader_term_.range, name,
                     leader_term_.guard([this, &key](const Table::Known& known) {
                       key.state = known.state;
                       if (known.chosen == leader_term_.layout.term)
                         key.certainty = Certainty::kChosen;
                       serve(key);
                     }));
}

void Proposer::adopt(const std::string& name, const KeyState& state) {
  const StatePtr adopted = accepted_in(leader_term_.layout.term, state);
  ++context_.counters.keys_copied;
  context_.table.put(leader_term_.range, name, adopted);
  if (const auto found = keys_.find(name); found != keys_.end()) found->second.state = adopted;
}

// Call this only while the key has no Accept in flight.
Proposer::Certainty Proposer::certainty_of(const Key& key) const {
  if (leader_term_.is_leader_only()) return Certainty::kChosen;
  const bool is_proposal =
      key.state->accepted == leader_term_.layout.term || leader_term_.is_scanned(key.name);
  return std::max(key.certainty, is_proposal ? Certainty::kProposal : Certainty::kNone);
}

bool Proposer::can_apply(const Waiting& first, const KeyState& state) const {
  const Mutation* const mutation = mutation_of(first.request);
  return mutation != nullptr && evaluate_cas(first.request, *mutation, state) == CasOutcome::kApply;
}

// Whether a Prepare might find the leader's state on every voter's drive. A state that the leader
// has accepted in this term does not qualify, since it may not be on its own drive yet.
bool Proposer::could_be_unanimous(const Key& key) const {
  return key.state->accepted != leader_term_.layout.term &&
         std::ranges::all_of(leader_term_.followers, [&](const Follower& other) {
           return !is_among(other.node, leader_term_.layout.voters) ||
                  leader_term_.is_reachable(other);
         });
}

void Proposer::serve(Key& key) {
  key.phase = Phase::kIdle;
  while (!key.waiting.empty()) {
    if (!serve_first(key)) return;
    drop_first(key);
  }
  keys_.erase(keys_.find(key.name));
}

void Proposer::drop_first(Key& key) {
  context_.queued_bytes -= estimated_size(*key.waiting.front().request.operation);
  key.waiting.pop_front();
}

bool Proposer::serve_first(Key& key) {
  Waiting& first = key.waiting.front();
  if (first.proposed) {
    ++(first.prepared ? context_.counters.cold_changes : context_.counters.warm_changes);
    Reply reply;
    reply.version = key.state->version;
    leader_term_.reply(first.from, first.request, std::move(reply));
    return true;
  }
  if (context_.clocks.fast() >= first.request.expires) {
    leader_term_.reply(first.from, first.request, ReplyCode::kNotRun);
    return true;
  }

  const Certainty certainty = certainty_of(key);
  if (can_apply(first, *key.state) &&
      (certainty != Certainty::kNone || is_first_write(first.request, *key.state))) {
    return !apply(key, first);
  }
  if (certainty == Certainty::kChosen && (first.confirmed || leader_term_.has_lease())) {
    answer(first, key.state);
    return true;
  }
  // A state that a Prepare has found, but not on every voter, must be accepted in this term before
  // it is revealed. Any other proposal gets a Prepare first, if that might spare the write.
  if (key.certainty == Certainty::kProposal ||
      (certainty == Certainty::kProposal && !could_be_unanimous(key))) {
    first.rewrote = true;
    propose(key, *key.state);
  } else {
    first.prepared = true;
    prepare(key);
  }
  return false;
}

void Proposer::answer(const Waiting& first, const StatePtr& state) {
  Counters& counters = context_.counters;
  Reply reply;
  if (const Mutation* const mutation = mutation_of(first.request)) {
    const CasOutcome outcome = evaluate_cas(first.request, *mutation, *state);
    if (outcome == CasOutcome::kApplied) reply.version = state->version;
    if (outcome == CasOutcome::kUnknown) reply.code = ReplyCode::kUnknown;
    if (outcome == CasOutcome::kConflict) reply.code = ReplyCode::kConflict;
    counters.conflicts += outcome == CasOutcome::kConflict ? 1 : 0;
  } else {
    if (state->live) reply.state = state;
    ++(first.rewrote    ? counters.mutating_reads
       : first.prepared ? counters.quorum_reads
                        : counters.leader_only_reads);
  }
  leader_term_.reply(first.from, first.request, std::move(reply));
}

// Proposes the request's change. If this node has run out of epochs for new keys, it answers
// kNotRun instead, and returns false.
bool Proposer::apply(Key& key, Waiting& first) {
  const Mutation& mutation = *mutation_of(first.request);
  const Term term = leader_term_.layout.term;
  KeyState next{key.state->version, term, first.request.tag, mutation.value.has_value(), {}};
  if (key.state->live) {
    ++next.version.timestamp;
  } else if (++context_.keys_created >> kEpochCountBits == 0) {
    next.version = {term.value << kEpochCountBits | context_.keys_created, 1};
  } else {
    leader_term_.reply(first.from, first.request, ReplyCode::kNotRun);
    return false;
  }
  if (mutation.value) next.value = *mutation.value;
  first.proposed = true;
  propose(key, std::move(next));
  return true;
}

void Proposer::begin_round(Key& key, Phase phase, uint64_t number) {
  key.phase = phase;
  key.round = number;
  key.votes.clear();
  key.tries = 0;
  key.resend_at = context_.clocks.slow() + context_.tuning.resend;
  for (auto at = key.waiting.rbegin(); at != key.waiting.rend() && !at->confirmed; ++at) {
    at->confirmed = true;
  }
  for (const Follower& follower : leader_term_.followers) send_round(key, follower);
}

void Proposer::send_round(const Key& key, const Follower& to) {
  if (!leader_term_.is_reachable(to) || is_among(to.node, key.votes)) return;
  const Round round = leader_term_.round(key.round);
  if (key.phase == Phase::kAccepting) {
    context_.channels.send(to.node, Accept{round, key.name, key.state});
  } else if (key.phase == Phase::kPreparing) {
    context_.channels.send(to.node,
                           Prepare{round, key.name, key.asked->version, key.asked->writer});
  }
}

void Proposer::prepare(Key& key) {
  ++context_.counters.prepare_rounds;
  key.asked = key.highest = key.state;
  key.highest_rank = rank(*key.state, context_.table.range(leader_term_.range).sealed);
  key.unanimous = true;
  begin_round(key, Phase::kPreparing, ++leader_term_.other_rounds);
  key.votes.push_back(context_.self.node);
  prepares_.emplace(key.round, &key);
  if (leader_term_.followers.empty()) end_prepare_if_decided(key);
}

void Proposer::on(const Follower& from, const Promise& answer) {
  const auto found = prepares_.find(answer.round.number);
  if (found == prepares_.end()) return;
  Key& key = *found->second;
  const bool is_voter = is_among(from.node, leader_term_.layout.voters);
  if (is_among(from.node, key.votes) || (is_voter && answer.accepted == Term())) return;
  key.votes.push_back(from.node);
  // The state of a replica that is only joining is ignored. It may be left over from an earlier
  // time as a replica.
  if (is_voter) {
    const StatePtr& state = answer.state ? answer.state : key.asked;
    key.unanimous = key.unanimous && !answer.state;
    if (const auto theirs = std::tuple(answer.accepted, state->version);
        theirs > key.highest_rank) {
      key.highest_rank = theirs;
      key.highest = state;
    }
  }
  end_prepare_if_decided(key);
}

void Proposer::end_prepare_if_decided(Key& key) {
  const auto has_voted = [&](NodeId node) { return is_among(node, key.votes); };
  if (!leader_term_.layout.is_quorum(has_voted)) return;
  const Certainty certainty = certainty_of(key);
  if (certainty != Certainty::kChosen) {
    const StatePtr base = certainty == Certainty::kProposal ? key.state : key.highest;
    const bool agreed = key.unanimous && key.state->accepted != leader_term_.layout.term;
    if (agreed && std::ranges::all_of(leader_term_.layout.voters, has_voted)) {
      key.certainty = Certainty::kChosen;
      context_.table.note_chosen(key.name, key.state, leader_term_.layout.term);
    } else if (agreed && key.tries == 0 && could_be_unanimous(key) &&
               !can_apply(key.waiting.front(), *base)) {
      return;  // Wait for the last voter. If it agrees too, no Accept is needed.
    } else {
      key.certainty = Certainty::kProposal;
      key.state = base;
    }
  }
  prepares_.erase(key.round);
  serve(key);
}

void Proposer::propose(Key& key, KeyState state) {
  ++context_.counters.accept_rounds;
  state.accepted = leader_term_.layout.term;
  if (!state.live) {
    state.value = tombstone_stamp(state.accepted, context_.clocks.slow());
    if (!oldest_tombstone_) oldest_tombstone_ = context_.clocks.slow();
  }
  key.state = std::make_shared<const KeyState>(std::move(state));
  begin_round(key, Phase::kAccepting, ++leader_term_.accepts);
  accepts_.emplace(key.round, &key);
  context_.table.put(leader_term_.range, key.name, key.state);
  context_.table.when_durable(
      leader_term_.guard([this, round = key.round] { count_accept(round, context_.self.node); }));
}

void Proposer::on(const Follower& from, const Accepted& answer) {
  count_accept(answer.round.number, from.node);
}

void Proposer::count_accept(uint64_t round, NodeId from) {
  const auto found = accepts_.find(round);
  if (found == accepts_.end()) return;
  Key& key = *found->second;
  if (!is_among(from, key.votes)) key.votes.push_back(from);
  if (!leader_term_.layout.is_quorum([&](NodeId node) { return is_among(node, key.votes); }))
    return;
  accepts_.erase(found);
  key.certainty = Certainty::kChosen;
  context_.table.note_chosen(key.name, key.state, leader_term_.layout.term);
  serve(key);
}

void Proposer::resend_to(const Follower& follower) {
  for (const auto& [name, key] : keys_) send_round(key, follower);
}

void Proposer::tick() {
  const SlowTime now = context_.clocks.slow();
  std::vector<Key*> overdue_prepares;
  for (auto& [name, key] : keys_) {
    if (key.phase == Phase::kLoading || now < key.resend_at) continue;
    key.resend_at = now + context_.tuning.backoff(++key.tries);
    for (const Follower& follower : leader_term_.followers) send_round(key, follower);
    if (key.phase == Phase::kPreparing) overdue_prepares.push_back(&key);
  }
  for (Key* const key : overdue_prepares) end_prepare_if_decided(*key);
}

}  // namespace vdisk::metastore::frsm
