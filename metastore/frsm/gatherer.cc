#include "metastore/frsm/gatherer.h"

namespace vdisk::metastore::frsm {

static_assert(kReplicas <= 3, "with more, two voters are no majority");

Gatherer::Gatherer(Reign& reign, Proposer& proposer, std::function<void()> on_sealed)
    : reign_(reign),
      context_(reign.context),
      proposer_(proposer),
      on_sealed_(std::move(on_sealed)) {}

void Gatherer::tick() {
  if (reign_.all_gathered || reading_ || context_.clocks.slow() < ask_at_) return;
  if (reign_.layout.voters.size() == 1) {
    advance("");
    return;
  }
  if (round_ != 0) {
    ++tries_;
    ++witness_;
  }
  ask();
}

void Gatherer::ask() {
  round_ = 0;
  Nodes witnesses;
  for (const Follower& other : reign_.followers) {
    if (is_among(other.node, reign_.layout.voters) && reign_.is_in_touch(other)) {
      witnesses.push_back(other.node);
    }
  }
  if (witnesses.empty()) return;
  const auto compare = [this, to = witnesses[witness_ % witnesses.size()]](const Page& own,
                                                                           const auto&) {
    reading_ = false;
    round_ = ++reign_.other_rounds;
    ask_at_ = context_.clocks.slow() + context_.tuning.backoff(tries_);
    context_.links.send(to, Compare{reign_.round(round_), own.span, own.digest(), true});
  };
  reading_ = true;
  context_.table.get_page(reign_.range, {reign_.gathered, {}}, context_.tuning.page_keys,
                          reign_.guard(compare));
}

void Gatherer::on(const Paged& answer) {
  if (round_ == 0 || answer.round.number != round_ || answer.sealed == Term()) return;
  if (!std::ranges::all_of(answer.page.items, [](const Item& item) { return !!item.state; }))
    return;
  round_ = 0;
  tries_ = 0;
  if (answer.same) {
    advance(answer.page.span.end);
    return;
  }
  // Read again, since requests may have changed keys meanwhile.
  reading_ = true;
  context_.table.get_page(reign_.range, answer.page.span, context_.tuning.page_keys,
                          reign_.guard([this, answer](const Page& own, const auto&) {
                            reading_ = false;
                            merge(answer, own);
                            advance(own.span.end);
                          }));
}

void Gatherer::merge(const Paged& theirs, const Page& own) {
  const Term sealed = context_.table.range(reign_.range).sealed;
  const KeyState absent;
  const auto settle = [&](const std::string& key, const KeyState& ours, const KeyState& other) {
    if (ours.accepted == reign_.layout.term || ours.same_as(other.version, other.writer)) return;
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

void Gatherer::advance(const std::string& end) {
  if (!end.empty()) {
    reign_.gathered = end;
    // So that what is adopted cannot pile up before a slow drive.
    reading_ = true;
    context_.table.when_durable(reign_.guard([this] {
      reading_ = false;
      ask();
    }));
    return;
  }
  reign_.all_gathered = true;
  const Term term = reign_.layout.term;
  context_.table.set_range(reign_.range, {term, context_.self, term});
  context_.table.when_durable(reign_.guard([this] {
    reign_.sealed_here = true;
    on_sealed_();
  }));
}

}  // namespace vdisk::metastore::frsm
