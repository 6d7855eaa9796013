#include "metastore/frsm/leader_scan.h"

namespace vdisk::metastore::frsm {

static_assert(kReplicas <= 3, "with more, two voters are no majority");

LeaderScan::LeaderScan(LeaderTerm& leader_term, Proposer& proposer, std::function<void()> on_sealed)
    : leader_term_(leader_term),
      context_(leader_term.context),
      proposer_(proposer),
      on_sealed_(std::move(on_sealed)) {}

void LeaderScan::tick() {
  if (leader_term_.is_scan_complete || reading_ || context_.clocks.slow() < ask_at_) return;
  if (leader_term_.layout.voters.size() == 1) {
    advance("");
    return;
  }
  if (round_ != 0) {
    ++tries_;
    ++voter_index_;
  }
  ask();
}

void LeaderScan::ask() {
  round_ = 0;
  Nodes voters;
  for (const Follower& other : leader_term_.followers) {
    if (is_among(other.node, leader_term_.layout.voters) && leader_term_.is_reachable(other)) {
      voters.push_back(other.node);
    }
  }
  if (voters.empty()) return;
  const auto compare = [this, to = voters[voter_index_ % voters.size()]](const Page& own,
                                                                         const auto&) {
    reading_ = false;
    round_ = ++leader_term_.other_rounds;
    ask_at_ = context_.clocks.slow() + context_.tuning.backoff(tries_);
    context_.channels.send(to, Compare{leader_term_.round(round_), own.span, own.digest(), true});
  };
  reading_ = true;
  context_.table.get_page(leader_term_.range, {leader_term_.scanned_until, {}},
                          context_.tuning.page_keys, leader_term_.guard(compare));
}

void LeaderScan::on(const PageReply& answer) {
  if (round_ == 0 || answer.round.number != round_ || answer.sealed == Term()) return;
  if (!std::ranges::all_of(answer.page.items, [](const Item& item) { return !!item.state; }))
    return;
  round_ = 0;
  tries_ = 0;
  if (answer.same) {
    advance(answer.page.span.end);
    return;
  }
  // The leader's page is read again, since requests may have changed its keys meanwhile.
  reading_ = true;
  context_.table.get_page(leader_term_.range, answer.page.span, context_.tuning.page_keys,
                          leader_term_.guard([this, answer](const Page& own, const auto&) {
                            reading_ = false;
                            merge(answer, own);
                            advance(own.span.end);
                          }));
}

void LeaderScan::merge(const PageReply& theirs, const Page& own) {
  const Term sealed = context_.table.range(leader_term_.range).sealed;
  const KeyState absent;
  const auto settle = [&](const std::string& key, const KeyState& ours, const KeyState& other) {
    if (ours.accepted == leader_term_.layout.term || ours.same_as(other.version, other.writer))
      return;
    if (rank(other, theirs.sealed) > rank(ours, sealed)) proposer_.adopt(key, other);
  };
  for (const auto& [key, state] : own.items) {
    const Item* const other = theirs.page.find(key);
    settle(key, *state, other != nullptr ? *other->state : absent);
  }
  for (const auto& [key, state] : theirs.page.items) {
    if (own.span.contains(key) && own.find(key) == nullptr) settle(key, absent, *state);
  }
}

void LeaderScan::advance(const std::string& end) {
  if (!end.empty()) {
    leader_term_.scanned_until = end;
    // Waiting for the sync keeps adopted states from piling up in front of a slow drive.
    reading_ = true;
    context_.table.when_durable(leader_term_.guard([this] {
      reading_ = false;
      ask();
    }));
    return;
  }
  leader_term_.is_scan_complete = true;
  const Term term = leader_term_.layout.term;
  context_.table.set_range(leader_term_.range, {term, context_.self, term});
  context_.table.when_durable(leader_term_.guard([this] {
    leader_term_.sealed_here = true;
    on_sealed_();
  }));
}

}  // namespace vdisk::metastore::frsm
