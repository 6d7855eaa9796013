#include "metastore/frsm/leader.h"

namespace vdisk::metastore::frsm {

Leader::Leader(Context& context, RangeNo range, const RangeLayout& layout)
    : leader_term_(context, range, layout),
      scan_(leader_term_, proposer_, [this] { start_replicating(); }) {}

void Leader::start_replicating() {
  for (Follower& follower : leader_term_.followers)
    replicators_.emplace_back(leader_term_, follower).tick();
  purger_.emplace(leader_term_, proposer_, replicators_);
}

void Leader::tick() {
  proposer_.tick();
  lister_.tick();
  scan_.tick();
  for (RangeReplicator& replicator : replicators_) replicator.tick();
  if (purger_) purger_->tick();
}

void Leader::on(Peer from, Request request) {
  const Context& context = leader_term_.context;
  // A change that is refused at once is known to have failed. If it were begun and could not be
  // finished, its outcome would be unknown.
  if (!leader_term_.reaches_quorum() || context.queued_bytes > context.tuning.backlog_bytes ||
      context.table.is_backed_up()) {
    leader_term_.reply(from, request, ReplyCode::kNotRun);
    return;
  }
  const auto operation = request.operation;
  if (const std::string* const key = key_of(*operation)) {
    proposer_.submit(from, *key, std::move(request));
  } else {
    lister_.submit(from, request);
  }
}

void Leader::on_grant(NodeId from, const Round& round, FastTime sent) {
  Follower* const follower = leader_term_.follower(from);
  if (follower == nullptr) return;
  const Context& context = leader_term_.context;
  const bool was_reachable = leader_term_.is_reachable(*follower);
  follower->lease_until = std::max(follower->lease_until, sent + context.tuning.lease);
  follower->reachable_until = context.clocks.slow() + context.tuning.lease;
  // A follower answers in order. So any Accept from before this heartbeat that it has not answered
  // by now, it has missed.
  follower->missed = round.number - std::min(round.number, follower->answered);
  if (!was_reachable) proposer_.resend_to(*follower);
}

void Leader::on(NodeId from, const Promise& answer) {
  if (const Follower* const follower = leader_term_.follower(from)) proposer_.on(*follower, answer);
}

void Leader::on(NodeId from, const Accepted& answer) {
  Follower* const follower = leader_term_.follower(from);
  if (follower == nullptr) return;
  if (answer.round.number > follower->last_answered) {
    follower->last_answered = answer.round.number;
    ++follower->answered;
  }
  proposer_.on(*follower, answer);
}

void Leader::on(NodeId from, const PageReply& answer) {
  const Follower* const follower = leader_term_.follower(from);
  if (follower == nullptr) return;
  lister_.on(*follower, answer);
  scan_.on(answer);
  for (RangeReplicator& replicator : replicators_) replicator.on(answer);
}

void Leader::add_lease_request(NodeId to, Heartbeat& heartbeat) {
  if (leader_term_.follower(to) != nullptr)
    heartbeat.leases.push_back(leader_term_.round(leader_term_.accepts));
}

void Leader::add_stats(LeaderStats& stats) const {
  if (leader_term_.is_leader_only() && leader_term_.has_lease()) ++stats.leader_only;
  for (const Follower& follower : leader_term_.followers) {
    const uint64_t missed = leader_term_.is_reachable(follower)
                                ? follower.missed
                                : leader_term_.accepts - follower.answered;
    const uint64_t changes = missed - std::min(missed, follower.repaired);
    if (changes == 0 && follower.sealed) continue;
    auto lag = std::ranges::find(stats.lags, follower.node, &ReplicationLag::node);
    if (lag == stats.lags.end()) lag = stats.lags.insert(lag, {follower.node});
    lag->changes += changes;
    lag->ranges += follower.sealed ? 0 : 1;
  }
}

Progress Leader::progress() const {
  Progress progress{leader_term_.range, term(), {}, {}};
  if (leader_term_.sealed_here) progress.sealed.push_back(leader_term_.context.self.node);
  for (const Follower& follower : leader_term_.followers) {
    if (!follower.sealed) continue;
    progress.sealed.push_back(follower.node);
    if (leader_term_.is_reachable(follower) && follower.missed <= follower.repaired) {
      progress.caught_up.push_back(follower.node);
    }
  }
  return progress;
}

}  // namespace vdisk::metastore::frsm
