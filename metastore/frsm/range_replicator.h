// Makes one follower's replica of a range equal to the leader's. A pass compares each page by its
// digest, copies the pages that differ, and then seals the replica. The same pass completes a new
// leader's way to leader-only mode, catches up a node that was away, fills a new replica, and runs
// periodically as anti-entropy.
//
// Invariant: a page is sent in the same event in which the Table delivers it. So it is never older
// than an Accept that was sent before it.
#pragma once

#include "metastore/frsm/leader_term.h"

namespace vdisk::metastore::frsm {

// It is created once the LeaderScan is complete.
class RangeReplicator {
 public:
  RangeReplicator(LeaderTerm& leader_term, Follower& follower)
      : leader_term_(leader_term), context_(leader_term.context), follower_(follower) {}

  void tick();
  void on(const PageReply& answer);

  // Returns whether the follower has all that was proposed up to `time`. If not, it asks for a
  // pass, and the caller should try again later.
  bool ensure_replicated(SlowTime time);

 private:
  enum class Step : uint8_t { kIdle, kComparing, kCopying, kSealing };

  bool is_behind() const { return !follower_.sealed || follower_.missed > follower_.repaired; }
  void take_step();
  template <typename Question>
  void send(Question question);

  LeaderTerm& leader_term_;
  Context& context_;
  Follower& follower_;

  Step step_ = Step::kIdle;
  bool reading_ = false;  // The pass is waiting for this node's drive.
  uint64_t round_ = 0;    // The message that awaits its answer, or zero.
  unsigned tries_ = 0;
  SlowTime step_at_;
  std::string from_;  // Where the pass's next page starts.

  SlowTime pass_began_;
  uint64_t missed_before_ = 0;  // Follower::missed when this pass began.
  SlowTime last_pass_began_;    // When the last complete pass began.
  SlowTime wanted_;             // ensure_replicated() needs a pass that began after this.
};

}  // namespace vdisk::metastore::frsm
