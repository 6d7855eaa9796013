#include "metastore/frsm/replica.h"

#include <algorithm>

namespace vdisk::metastore::frsm {

Replica::Replica(Context& context, std::function<void(RangeNo)> on_promise)
    : context_(context),
      table_(context.table),
      on_promise_(std::move(on_promise)),
      leases_(context.tuning.ranges),
      dropped_(context.tuning.ranges) {
  for (size_t range = 0; range < leases_.size(); ++range) {
    const NodeId leader = table_.range(range).leader.node;
    if (!leader || leader == context.self.node) continue;
    leases_[range].until = context.clocks.slow() + context.tuning.grant();
  }
}

bool Replica::promise(Peer leader, RangeNo range, Term term) {
  const RangeState& state = table_.range(range);
  if (term <= state.promised) return term == state.promised && leader == state.leader;
  Lease& lease = leases_[range];
  lease.wanted = std::max(lease.wanted, term);
  if (context_.clocks.slow() < lease.until && leader.node != state.leader.node) return false;
  lease.until = {};
  table_.set_range(range, {term, leader, state.sealed});
  on_promise_(range);
  return true;
}

bool Replica::is_current(const Round& round) const {
  return table_.range(round.range).promised == round.term;
}

void Replica::answer(Peer to, Message message) {
  // While the drive is full or hangs. To the asker, it is one more lost message.
  if (constexpr size_t kMostUnsent = 65536; table_.waiting() >= kMostUnsent) return;
  table_.when_durable([this, to, message = std::move(message)]() mutable {
    context_.links.send(to, std::move(message));
  });
}

void Replica::on(Peer from, const Beat& beat) {
  // A leader claims all that it has in each beat, so it has given up the rest.
  for (size_t range = 0; range < leases_.size(); ++range) {
    const RangeState& state = table_.range(range);
    const auto renews = [&](const Round& claim) { return claim.range == range; };
    if (state.leader.node != from.node || state.leader.life > from.life) continue;
    if (std::ranges::none_of(beat.claims, renews)) leases_[range].until = {};
  }
  Granted granted{beat.sent, {}};
  for (const Round& claim : beat.claims) {
    Lease& lease = leases_[claim.range];
    if (!heeds(from, claim) || claim.term < lease.wanted) continue;
    lease.until = context_.clocks.slow() + context_.tuning.grant();
    granted.claims.push_back(claim);
  }
  answer(from, std::move(granted));
}

void Replica::on(Peer from, const Query& query) {
  if (!heeds(from, query.round)) return;
  table_.get(query.round.range, query.key, [this, from, query](const Table::Known& known) {
    if (!is_current(query.round)) return;
    const bool same = known.state->same_as(query.version, query.writer);
    const Term accepted = std::max(known.state->accepted, table_.range(query.round.range).sealed);
    answer(from, Queried{query.round, accepted, same ? nullptr : known.state});
  });
}

// Whatever is stored is of an earlier term, or was sent earlier in this one.
void Replica::on(Peer from, const Accept& accept) {
  if (!heeds(from, accept.round) || table_.is_backed_up()) return;
  table_.put(accept.round.range, accept.key, accept.state);
  answer(from, Accepted{accept.round});
}

void Replica::on(Peer from, const Purge& purge) {
  if (heeds(from, purge.round)) table_.put(purge.round.range, purge.key, nullptr);
}

void Replica::on(Peer from, const Compare& compare) {
  if (!heeds(from, compare.round)) return;
  const auto on_page = [this, from, compare](Page page, const auto& /*changed*/) {
    if (!is_current(compare.round)) return;
    const bool same = page.span.end == compare.span.end && page.digest() == compare.digest;
    if (same || !compare.wants_page) page.items.clear();
    const Term sealed = table_.range(compare.round.range).sealed;
    answer(from, Paged{compare.round, same, sealed, std::move(page)});
  };
  table_.get_page(compare.round.range, compare.span, context_.tuning.page_keys, on_page);
}

void Replica::on(Peer from, const ListKeys& list) {
  if (!heeds(from, list.round)) return;
  const auto on_page = [this, from, round = list.round](Page page, const auto& /*changed*/) {
    if (!is_current(round)) return;
    for (Item& item : page.items) item.state = nullptr;
    answer(from, Paged{round, false, table_.range(round.range).sealed, std::move(page)});
  };
  const size_t most = std::clamp<size_t>(list.most, 1, context_.tuning.page_keys);
  table_.get_page(list.round.range, list.span, most, on_page);
}

void Replica::on(Peer from, const Copy& copy) {
  if (!heeds(from, copy.round) || table_.is_backed_up()) return;
  const Round round = copy.round;
  for (const auto& [key, state] : copy.page.items) {
    table_.put(round.range, key, accepted_in(round.term, *state));
  }
  const auto clear_the_rest = [this, from, copy](Page own, const std::set<std::string>& changed) {
    const Round& current = copy.round;
    if (!is_current(current)) return;
    // Until the range is sealed, an absent key would rank as of an earlier term.
    const bool is_sealed = table_.range(current.range).sealed == current.term;
    const StatePtr absent = is_sealed ? nullptr : accepted_in(current.term, {});
    for (const Item& item : own.items) {
      if (copy.page.find(item.key) != nullptr || changed.contains(item.key)) continue;
      table_.put(current.range, item.key, absent);
    }
    answer(from, Paged{current, true, {}, {std::move(own.span), {}}});
  };
  table_.get_page(round.range, copy.page.span, context_.tuning.page_keys, clear_the_rest);
}

void Replica::on(Peer from, const Seal& seal) {
  if (!heeds(from, seal.round)) return;
  const Term term = seal.round.term;
  if (table_.range(seal.round.range).sealed != term) {
    table_.set_range(seal.round.range, {term, from, term});
  }
  answer(from, Paged{seal.round, true, term, {}});
}

// The promise stays, so that no leader of a term in which this node voted takes it for empty.
void Replica::drop(RangeNo range, Term term) {
  const RangeState& state = table_.range(range);
  if (state.promised == Term() || state.promised > term || dropped_[range] == state.promised)
    return;
  dropped_[range] = term;
  table_.set_range(range, {term, state.leader, {}});
  on_promise_(range);
  erase_from(range, term, "");
}

void Replica::erase_from(RangeNo range, Term term, std::string from) {
  const auto erase = [this, range, term](const Page& page, const auto& /*changed*/) {
    if (table_.range(range).promised != term) return;
    for (const Item& item : page.items) table_.put(range, item.key, nullptr);
    if (page.span.end.empty()) return;
    table_.when_durable(
        [this, range, term, next = page.span.end] { erase_from(range, term, next); });
  };
  table_.get_page(range, {std::move(from), {}}, context_.tuning.page_keys, erase);
}

}  // namespace vdisk::metastore::frsm
