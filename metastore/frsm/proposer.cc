#include "metastore/frsm/proposer.h"

#include "metastore/frsm/judge.h"

namespace vdisk::metastore::frsm {
namespace {

const Mutation* mutation_of(const Request& request) {
  return std::get_if<Mutation>(request.operation.get());
}

// The author vouches that there is nothing for a prepare to find.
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
      if (!first.proposed) reign_.reply(first.from, first.request, Verdict::kNotRun);
    }
  }
}

void Proposer::submit(Peer from, const std::string& name, Request request) {
  const auto [entry, is_new] = keys_.try_emplace(name);
  Key& key = entry->second;
  context_.queued_bytes += weight(*request.operation);
  key.waiting.push_back({from, std::move(request)});
  if (!is_new) return;
  key.name = name;
  context_.table.get(reign_.range, name, reign_.guard([this, &key](const Table::Known& known) {
    key.state = known.state;
    if (known.chosen == reign_.layout.term) key.certainty = Certainty::kChosen;
    serve(key);
  }));
}

void Proposer::adopt(const std::string& name, const KeyState& state) {
  const StatePtr adopted = accepted_in(reign_.layout.term, state);
  ++context_.counters.keys_copied;
  context_.table.put(reign_.range, name, adopted);
  if (const auto found = keys_.find(name); found != keys_.end()) found->second.state = adopted;
}

// While no accept is out.
Proposer::Certainty Proposer::certainty_of(const Key& key) const {
  if (reign_.is_leader_only()) return Certainty::kChosen;
  const bool is_proposal =
      key.state->accepted == reign_.layout.term || reign_.is_gathered(key.name);
  return std::max(key.certainty, is_proposal ? Certainty::kProposal : Certainty::kNone);
}

bool Proposer::can_apply(const Waiting& first, const KeyState& state) const {
  const Mutation* const mutation = mutation_of(first.request);
  return mutation != nullptr && judge(first.request, *mutation, state) == Ruling::kApply;
}

// What this node has accepted in the term may not be on its drive yet.
bool Proposer::could_be_unanimous(const Key& key) const {
  return key.state->accepted != reign_.layout.term &&
         std::ranges::all_of(reign_.followers, [&](const Follower& other) {
           return !is_among(other.node, reign_.layout.voters) || reign_.is_in_touch(other);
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
  context_.queued_bytes -= weight(*key.waiting.front().request.operation);
  key.waiting.pop_front();
}

bool Proposer::serve_first(Key& key) {
  Waiting& first = key.waiting.front();
  if (first.proposed) {
    ++(first.queried ? context_.counters.cold_changes : context_.counters.warm_changes);
    Reply reply;
    reply.version = key.state->version;
    reign_.reply(first.from, first.request, std::move(reply));
    return true;
  }
  if (context_.clocks.fast() >= first.request.expires) {
    reign_.reply(first.from, first.request, Verdict::kNotRun);
    return true;
  }

  const Certainty certainty = certainty_of(key);
  if (can_apply(first, *key.state) &&
      (certainty != Certainty::kNone || is_first_write(first.request, *key.state))) {
    return !apply(key, first);
  }
  if (certainty == Certainty::kChosen && (first.confirmed || reign_.has_lease())) {
    answer(first, key.state);
    return true;
  }
  // What a query found is the term's proposal only once it has been proposed.
  if (key.certainty == Certainty::kProposal ||
      (certainty == Certainty::kProposal && !could_be_unanimous(key))) {
    first.rewrote = true;
    propose(key, *key.state);
  } else {
    first.queried = true;
    query(key);
  }
  return false;
}

void Proposer::answer(const Waiting& first, const StatePtr& state) {
  Counters& counters = context_.counters;
  Reply reply;
  if (const Mutation* const mutation = mutation_of(first.request)) {
    const Ruling ruling = judge(first.request, *mutation, *state);
    if (ruling == Ruling::kApplied) reply.version = state->version;
    if (ruling == Ruling::kUnknown) reply.verdict = Verdict::kUnknown;
    if (ruling == Ruling::kConflict) reply.verdict = Verdict::kConflict;
    counters.conflicts += ruling == Ruling::kConflict ? 1 : 0;
  } else {
    if (state->live) reply.state = state;
    ++(first.rewrote   ? counters.mutating_reads
       : first.queried ? counters.quorum_reads
                       : counters.leader_only_reads);
  }
  reign_.reply(first.from, first.request, std::move(reply));
}

// False if it refused to.
bool Proposer::apply(Key& key, Waiting& first) {
  const Mutation& mutation = *mutation_of(first.request);
  const Term term = reign_.layout.term;
  KeyState next{key.state->version, term, first.request.tag, mutation.value.has_value(), {}};
  if (key.state->live) {
    ++next.version.timestamp;
  } else if (++context_.keys_created >> kEpochCountBits == 0) {
    next.version = {term.value << kEpochCountBits | context_.keys_created, 1};
  } else {
    reign_.reply(first.from, first.request, Verdict::kNotRun);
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
  for (const Follower& follower : reign_.followers) send_round(key, follower);
}

void Proposer::send_round(const Key& key, const Follower& to) {
  if (!reign_.is_in_touch(to) || is_among(to.node, key.votes)) return;
  const Round round = reign_.round(key.round);
  if (key.phase == Phase::kAccepting) {
    context_.links.send(to.node, Accept{round, key.name, key.state});
  } else if (key.phase == Phase::kQuerying) {
    context_.links.send(to.node, Query{round, key.name, key.asked->version, key.asked->writer});
  }
}

void Proposer::query(Key& key) {
  ++context_.counters.prepare_rounds;
  key.asked = key.highest = key.state;
  key.highest_rank = rank(*key.state, context_.table.range(reign_.range).sealed);
  key.unanimous = true;
  begin_round(key, Phase::kQuerying, ++reign_.other_rounds);
  key.votes.push_back(context_.self.node);
  queries_.emplace(key.round, &key);
  if (reign_.followers.empty()) end_query_if_decided(key);
}

void Proposer::on(const Follower& from, const Queried& answer) {
  const auto found = queries_.find(answer.round.number);
  if (found == queries_.end()) return;
  Key& key = *found->second;
  const bool is_voter = is_among(from.node, reign_.layout.voters);
  if (is_among(from.node, key.votes) || (is_voter && answer.accepted == Term())) return;
  key.votes.push_back(from.node);
  // One that is only joining may have anything, from an earlier time as a replica.
  if (is_voter) {
    const StatePtr& state = answer.state ? answer.state : key.asked;
    key.unanimous = key.unanimous && !answer.state;
    if (const auto theirs = std::tuple(answer.accepted, state->version);
        theirs > key.highest_rank) {
      key.highest_rank = theirs;
      key.highest = state;
    }
  }
  end_query_if_decided(key);
}

void Proposer::end_query_if_decided(Key& key) {
  const auto has_voted = [&](NodeId node) { return is_among(node, key.votes); };
  if (!reign_.layout.is_quorum(has_voted)) return;
  const Certainty certainty = certainty_of(key);
  if (certainty != Certainty::kChosen) {
    const StatePtr base = certainty == Certainty::kProposal ? key.state : key.highest;
    const bool agreed = key.unanimous && key.state->accepted != reign_.layout.term;
    if (agreed && std::ranges::all_of(reign_.layout.voters, has_voted)) {
      key.certainty = Certainty::kChosen;
      context_.table.note_chosen(key.name, key.state, reign_.layout.term);
    } else if (agreed && key.tries == 0 && could_be_unanimous(key) &&
               !can_apply(key.waiting.front(), *base)) {
      return;  // The last answer may spare a write.
    } else {
      key.certainty = Certainty::kProposal;
      key.state = base;
    }
  }
  queries_.erase(key.round);
  serve(key);
}

void Proposer::propose(Key& key, KeyState state) {
  ++context_.counters.accept_rounds;
  state.accepted = reign_.layout.term;
  if (!state.live) {
    state.value = tombstone_stamp(state.accepted, context_.clocks.slow());
    if (!oldest_tombstone_) oldest_tombstone_ = context_.clocks.slow();
  }
  key.state = std::make_shared<const KeyState>(std::move(state));
  begin_round(key, Phase::kAccepting, ++reign_.accepts);
  accepts_.emplace(key.round, &key);
  context_.table.put(reign_.range, key.name, key.state);
  context_.table.when_durable(
      reign_.guard([this, round = key.round] { count_accept(round, context_.self.node); }));
}

void Proposer::on(const Follower& from, const Accepted& answer) {
  count_accept(answer.round.number, from.node);
}

void Proposer::count_accept(uint64_t round, NodeId from) {
  const auto found = accepts_.find(round);
  if (found == accepts_.end()) return;
  Key& key = *found->second;
  if (!is_among(from, key.votes)) key.votes.push_back(from);
  if (!reign_.layout.is_quorum([&](NodeId node) { return is_among(node, key.votes); })) return;
  accepts_.erase(found);
  key.certainty = Certainty::kChosen;
  context_.table.note_chosen(key.name, key.state, reign_.layout.term);
  serve(key);
}

void Proposer::resend_to(const Follower& follower) {
  for (const auto& [name, key] : keys_) send_round(key, follower);
}

void Proposer::tick() {
  const SlowTime now = context_.clocks.slow();
  std::vector<Key*> overdue_queries;
  for (auto& [name, key] : keys_) {
    if (key.phase == Phase::kLoading || now < key.resend_at) continue;
    key.resend_at = now + context_.tuning.backoff(++key.tries);
    for (const Follower& follower : reign_.followers) send_round(key, follower);
    if (key.phase == Phase::kQuerying) overdue_queries.push_back(&key);
  }
  for (Key* const key : overdue_queries) end_query_if_decided(*key);
}

}  // namespace vdisk::metastore::frsm
