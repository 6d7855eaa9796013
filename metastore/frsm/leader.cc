#include "metastore/frsm/leader.h"

namespace vdisk::metastore::frsm {

Leader::Leader(Context& context, RangeNo range, const RangeLayout& layout)
    : reign_(context, range, layout), gatherer_(reign_, proposer_, [this] { start_spreading(); }) {}

void Leader::start_spreading() {
  for (Follower& follower : reign_.followers) spreaders_.emplace_back(reign_, follower).tick();
  purger_.emplace(reign_, proposer_, spreaders_);
}

void Leader::tick() {
  proposer_.tick();
  lister_.tick();
  gatherer_.tick();
  for (Spreader& spreader : spreaders_) spreader.tick();
  if (purger_) purger_->tick();
}

void Leader::on(Peer from, Request request) {
  const Context& context = reign_.context;
  // Turned away at once, a change is known to have failed; begun, it would stay in doubt.
  if (!reign_.reaches_quorum() || context.queued_bytes > context.tuning.backlog_bytes ||
      context.table.is_backed_up()) {
    reign_.reply(from, request, Verdict::kNotRun);
    return;
  }
  const auto operation = request.operation;
  if (const std::string* const key = key_of(*operation)) {
    proposer_.submit(from, *key, std::move(request));
  } else {
    lister_.submit(from, request);
  }
}

void Leader::on_grant(NodeId from, const Round& claim, FastTime sent) {
  Follower* const follower = reign_.follower(from);
  if (follower == nullptr) return;
  const Context& context = reign_.context;
  const bool was_in_touch = reign_.is_in_touch(*follower);
  follower->lease_until = std::max(follower->lease_until, sent + context.tuning.lease);
  follower->in_touch_until = context.clocks.slow() + context.tuning.lease;
  // It answers in order, so it has answered all of the earlier accepts that it ever will.
  follower->missed = claim.number - std::min(claim.number, follower->answered);
  if (!was_in_touch) proposer_.resend_to(*follower);
}

void Leader::on(NodeId from, const Queried& answer) {
  if (const Follower* const follower = reign_.follower(from)) proposer_.on(*follower, answer);
}

void Leader::on(NodeId from, const Accepted& answer) {
  Follower* const follower = reign_.follower(from);
  if (follower == nullptr) return;
  if (answer.round.number > follower->last_answered) {
    follower->last_answered = answer.round.number;
    ++follower->answered;
  }
  proposer_.on(*follower, answer);
}

void Leader::on(NodeId from, const Paged& answer) {
  const Follower* const follower = reign_.follower(from);
  if (follower == nullptr) return;
  lister_.on(*follower, answer);
  gatherer_.on(answer);
  for (Spreader& spreader : spreaders_) spreader.on(answer);
}

void Leader::claim(NodeId to, Beat& beat) {
  if (reign_.follower(to) != nullptr) beat.claims.push_back(reign_.round(reign_.accepts));
}

void Leader::add_news(Beat::News& news) const {
  if (reign_.is_leader_only() && reign_.has_lease()) ++news.leader_only;
  for (const Follower& follower : reign_.followers) {
    const uint64_t missed =
        reign_.is_in_touch(follower) ? follower.missed : reign_.accepts - follower.answered;
    const uint64_t changes = missed - std::min(missed, follower.made_good);
    if (changes == 0 && follower.sealed) continue;
    auto lag = std::ranges::find(news.lags, follower.node, &Beat::Lag::node);
    if (lag == news.lags.end()) lag = news.lags.insert(lag, {follower.node});
    lag->changes += changes;
    lag->ranges += follower.sealed ? 0 : 1;
  }
}

Progress Leader::progress() const {
  Progress progress{reign_.range, term(), {}, {}};
  if (reign_.sealed_here) progress.sealed.push_back(reign_.context.self.node);
  for (const Follower& follower : reign_.followers) {
    if (!follower.sealed) continue;
    progress.sealed.push_back(follower.node);
    if (reign_.is_in_touch(follower) && follower.missed <= follower.made_good) {
      progress.caught_up.push_back(follower.node);
    }
  }
  return progress;
}

}  // namespace vdisk::metastore::frsm
