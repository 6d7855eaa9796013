#include "metastore/frsm/spreader.h"

namespace vdisk::metastore::frsm {

bool Spreader::ensure_passed(SlowTime time) {
  wanted_ = std::max(wanted_, time);
  return follower_.sealed && passed_ > time;
}

void Spreader::tick() {
  const SlowTime now = context_.clocks.slow();
  if (reading_ || now < step_at_ || !reign_.is_in_touch(follower_)) return;
  if (step_ == Step::kResting) {
    if (!is_behind() && passed_ > wanted_ && now < passed_ + context_.tuning.routine) return;
    step_ = Step::kComparing;
    from_.clear();
    began_ = now;
    missed_before_ = follower_.missed;
  }
  if (round_ != 0) ++tries_;
  take_step();
}

void Spreader::take_step() {
  round_ = 0;
  if (step_ == Step::kSealing) {
    send(Seal{});
    return;
  }
  reading_ = true;
  context_.table.get_page(reign_.range, {from_, {}}, context_.tuning.page_keys,
                          reign_.guard([this](Page page, const auto&) {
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
void Spreader::send(Question question) {
  round_ = ++reign_.other_rounds;
  question.round = reign_.round(round_);
  step_at_ = context_.clocks.slow() + context_.tuning.backoff(tries_);
  context_.links.send(follower_.node, std::move(question));
}

void Spreader::on(const Paged& answer) {
  if (round_ == 0 || answer.round.number != round_) return;
  round_ = 0;
  tries_ = 0;
  const SlowTime now = context_.clocks.slow();
  if (step_ == Step::kSealing) {
    context_.wants_layout = context_.wants_layout || is_behind();
    follower_.sealed = true;
    follower_.made_good = missed_before_;
    passed_ = began_;
    step_ = Step::kResting;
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
    step_at_ = now + context_.tuning.routine_pace;
  } else {
    take_step();
  }
}

}  // namespace vdisk::metastore::frsm
