#include "metastore/frsm/range_replicator.h"

namespace vdisk::metastore::frsm {

bool RangeReplicator::ensure_replicated(SlowTime time) {
  wanted_ = std::max(wanted_, time);
  return follower_.sealed && last_pass_began_ > time;
}

void RangeReplicator::tick() {
  const SlowTime now = context_.clocks.slow();
  if (reading_ || now < step_at_ || !leader_term_.is_reachable(follower_)) return;
  if (step_ == Step::kIdle) {
    if (!is_behind() && last_pass_began_ > wanted_ &&
        now < last_pass_began_ + context_.tuning.anti_entropy_period)
      return;
    step_ = Step::kComparing;
    from_.clear();
    pass_began_ = now;
    missed_before_ = follower_.missed;
  }
  if (round_ != 0) ++tries_;
  take_step();
}

void RangeReplicator::take_step() {
  round_ = 0;
  if (step_ == Step::kSealing) {
    send(Seal{});
    return;
  }
  reading_ = true;
  context_.table.get_page(leader_term_.range, {from_, {}}, context_.tuning.page_keys,
                          leader_term_.guard([this](Page page, const auto&) {
                            reading_ = false;
                            if (step_ == Step::kComparing) {
                              send(Compare{{}, page.span, page.digest(), false});
                            } else {
                              context_.counters.keys_copied += page.items.size();
                              send(Copy{{}, std::move(page)});
                            }
                          }));
}

template <typename Question>
void RangeReplicator::send(Question question) {
  round_ = ++leader_term_.other_rounds;
  question.round = leader_term_.round(round_);
  step_at_ = context_.clocks.slow() + context_.tuning.backoff(tries_);
  context_.channels.send(follower_.node, std::move(question));
}

void RangeReplicator::on(const PageReply& answer) {
  if (round_ == 0 || answer.round.number != round_) return;
  round_ = 0;
  tries_ = 0;
  const SlowTime now = context_.clocks.slow();
  if (step_ == Step::kSealing) {
    context_.wants_layout = context_.wants_layout || is_behind();
    follower_.sealed = true;
    follower_.repaired = missed_before_;
    last_pass_began_ = pass_began_;
    step_ = Step::kIdle;
    step_at_ = now + context_.tuning.resend;
    return;
  }
  if (!answer.same) {
    step_ = Step::kCopying;
  } else {
    from_ = answer.page.span.end;
    step_ = from_.empty() ? Step::kSealing : Step::kComparing;
  }
  if (step_ == Step::kComparing && !is_behind()) {
    step_at_ = now + context_.tuning.anti_entropy_pause;
  } else {
    take_step();
  }
}

}  // namespace vdisk::metastore::frsm
