#include "metastore/frsm/acceptor.h"

#include <algorithm>

namespace vdisk::metastore::frsm {

Acceptor::Acceptor(Context& context, std::function<void(RangeNo)> on_promise)
    : context_(context),
      table_(context.table),
      on_promise_(std::move(on_promise)),
      leases_(context.tuning.ranges),
      dropped_(context.tuning.ranges) {
  // Leases are not stored, so assume that one was granted just before the restart.
  for (size_t range = 0; range < leases_.size(); ++range) {
    const NodeId leader = table_.range(range).leader.node;
    if (!leader || leader == context.self.node) continue;
    leases_[range].until = context.clocks.slow() + context.tuning.grant();
  }
}

bool Acceptor::promise(Peer leader, RangeNo range, Term term) {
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

bool Acceptor::is_current(const Round& round) const {
  return table_.range(round.range).promised == round.term;
}

void Acceptor::answer(Peer to, Message message) {
  // Answers pile up while the drive is full or hangs. To the leader, one that is dropped here is
  // just a lost message.
  if (constexpr size_t kMostUnsent = 65536; table_.waiting() >= kMostUnsent) return;
  table_.when_durable([this, to, message = std::move(message)]() mutable {
    context_.channels.send(to, std::move(message));
  });
}

void Acceptor::on(Peer from, const Heartbeat& heartbeat) {
  // Each heartbeat names all the ranges that its sender leads, so the sender has given up the rest.
  for (size_t range = 0; range < leases_.size(); ++range) {
    const RangeState& state = table_.range(range);
    const auto renews = [&](const Round& round) { return round.range == range; };
    if (state.leader.node != from.node || state.leader.incarnation > from.incarnation) continue;
    if (std::ranges::none_of(heartbeat.leases, renews)) leases_[range].until = {};
  }
  HeartbeatReply granted{heartbeat.sent, {}};
  for (const Round& round : heartbeat.leases) {
    Lease& lease = leases_[round.range];
    if (!admit(from, round) || round.term < lease.wanted) continue;
    lease.until = context_.clocks.slow() + context_.tuning.grant();
    granted.leases.push_back(round);
  }
  answer(from, std::move(granted));
}

void Acceptor::on(Peer from, const Prepare& prepare) {
  if (!admit(from, prepare.round)) return;
  table_.get(prepare.round.range, prepare.key, [this, from, prepare](const Table::Known& known) {
    if (!is_current(prepare.round)) return;
    const bool same = known.state->same_as(prepare.version, prepare.writer);
    const Term accepted = std::max(known.state->accepted, table_.range(prepare.round.range).sealed);
    answer(from, Promise{prepare.round, accepted, same ? nullptr : known.state});
  });
}

// The stored state need not be read. It is of an earlier term, or was sent earlier in this one.
void Acceptor::on(Peer from, const Accept& accept) {
  if (!admit(from, accept.round) || table_.is_backed_up()) return;
  table_.put(accept.round.range, accept.key, accept.state);
  answer(from, Accepted{accept.round});
}

void Acceptor::on(Peer from, const Purge& purge) {
  if (admit(from, purge.round)) table_.put(purge.round.range, purge.key, nullptr);
}

void Acceptor::on(Peer from, const Compare& compare) {
  if (!admit(from, compare.round)) return;
  const auto on_page = [this, from, compare](Page page, const auto& /*changed*/) {
    if (!is_current(compare.round)) return;
    const bool same = page.span.end == compare.span.end && page.digest() == compare.digest;
    if (same || !compare.wants_page) page.items.clear();
    const Term sealed = table_.range(compare.round.range).sealed;
    answer(from, PageReply{compare.round, same, sealed, std::move(page)});
  };
  table_.get_page(compare.round.range, compare.span, context_.tuning.page_keys, on_page);
}

void Acceptor::on(Peer from, const ListKeys& list) {
  if (!admit(from, list.round)) return;
  const auto on_page = [this, from, round = list.round](Page page, const auto& /*changed*/) {
    if (!is_current(round)) return;
    for (Item& item : page.items) item.state = nullptr;
    answer(from, PageReply{round, false, table_.range(round.range).sealed, std::move(page)});
  };
  const size_t most = std::clamp<size_t>(list.most, 1, context_.tuning.page_keys);
  table_.get_page(list.round.range, list.span, most, on_page);
}

void Acceptor::on(Peer from, const Copy& copy) {
  if (!admit(from, copy.round) || table_.is_backed_up()) return;
  const Round round = copy.round;
  for (const auto& [key, state] : copy.page.items) {
    table_.put(round.range, key, accepted_in(round.term, *state));
  }
  const auto clear_the_rest = [this, from, copy](Page own, const std::set<std::string>& changed) {
    const Round& current = copy.round;
    if (!is_current(current)) return;
    // Until the range is sealed, an erased key would rank as of an earlier term. So its absence is
    // stored as a state of this term.
    const bool is_sealed = table_.range(current.range).sealed == current.term;
    const StatePtr absent = is_sealed ? nullptr : accepted_in(current.term, {});
    for (const Item& item : own.items) {
      if (copy.page.find(item.key) != nullptr || changed.contains(item.key)) continue;
      table_.put(current.range, item.key, absent);
    }
    answer(from, PageReply{current, true, {}, {std::move(own.span), {}}});
  };
  table_.get_page(round.range, copy.page.span, context_.tuning.page_keys, clear_the_rest);
}

void Acceptor::on(Peer from, const Seal& seal) {
  if (!admit(from, seal.round)) return;
  const Term term = seal.round.term;
  if (table_.range(seal.round.range).sealed != term) {
    table_.set_range(seal.round.range, {term, from, term});
  }
  answer(from, PageReply{seal.round, true, term, {}});
}

// The promise is kept and raised, so that a leader of a term in which this node voted gets no
// answer, and cannot conclude that the range is empty.
void Acceptor::drop(RangeNo range, Term term) {
  const RangeState& state = table_.range(range);
  if (state.promised == Term() || state.promised > term || dropped_[range] == state.promised)
    return;
  dropped_[range] = term;
  table_.set_range(range, {term, state.leader, {}});
  on_promise_(range);
  erase_from(range, term, "");
}

void Acceptor::erase_from(RangeNo range, Term term, std::string from) {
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
