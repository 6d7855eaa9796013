// Makes one follower's copy of a range equal to the leader's, a page at a time, and then seals it.
// That is the second half of the scan that leads to leader-only mode, the catching up of a node
// that was away, the transfer to a new one, and anti-entropy.
//
// Invariant: a page is sent in the step that reads it, so it is never older than an accept that
// went before it.
#pragma once

#include "metastore/frsm/reign.h"

namespace vdisk::metastore::frsm {

// Only once the range is gathered.
class Spreader {
 public:
  Spreader(Reign& reign, Follower& follower)
      : reign_(reign), context_(reign.context), follower_(follower) {}

  void tick();
  void on(const Paged& answer);

  // Whether the follower has all that was proposed until `time`. If not, it will be seen to.
  bool ensure_passed(SlowTime time);

 private:
  enum class Step : uint8_t { kResting, kComparing, kCopying, kSealing };

  bool is_behind() const { return !follower_.sealed || follower_.missed > follower_.made_good; }
  void take_step();
  template <typename Question>
  void send(Question question);

  Reign& reign_;
  Context& context_;
  Follower& follower_;

  Step step_ = Step::kResting;
  bool reading_ = false;
  uint64_t round_ = 0;
  unsigned tries_ = 0;
  SlowTime step_at_;
  std::string from_;

  SlowTime began_;
  uint64_t missed_before_ = 0;
  SlowTime passed_;  // When the last whole pass began.
  SlowTime wanted_;
};

}  // namespace vdisk::metastore::frsm
