// Keeps writers from making garbage faster than gc removes it, and tells the background work what
// the clients are doing.
//
// Each open disk charges the garbage that it makes to the budget, through its GarbageAccount. gc
// grants as much as the garbage could grow by within its bound. Its next run is due well before the
// grant is used up, and a WriteThrottle slows the disks that make garbage as they near the end.
//
// gc sees garbage only once a checkpoint covers it. So when the charges reach the point where gc is
// due, the disks that hold most of them checkpoint first, and gc runs after that.
#pragma once

#include <atomic>
#include <cstdint>

#include "base/clock.h"
#include "blockdev/io/write_throttle.h"

namespace vdisk::blockdev {

// Thread-safe.
class GarbageBudget {
 public:
  // Writers wait only while an Enforcement exists and no Exemption does.
  template <int kWeight>
  class Scope {
   public:
    explicit Scope(GarbageBudget& budget) : budget_(budget) { budget_.weigh(kWeight); }
    Scope(const Scope&) = delete;
    ~Scope() { budget_.weigh(-kWeight); }

   private:
    GarbageBudget& budget_;
  };
  using Enforcement = Scope<1>;  // Held by the schedule, which runs gc when it is due.
  using Exemption = Scope<-1>;   // Held by work during which gc cannot run.

  GarbageBudget(const Clock& clock, uint64_t first_due_at)
      : clock_(clock),
        due_at_(first_due_at),
        checkpoints_due_at_(first_due_at),
        tolerated_(first_due_at / 2) {}

  // Called for a write that found the drives full when frees() was `seen`. Returns true once gc has
  // freed more, and false once it has looked at all changes so far without doing so. It waits for
  // gc, so its caller must have no lock and no ReadGuard.
  bool wait_for_free_space(uint64_t seen);

  void count_written(uint64_t bytes) { written_ += bytes; }
  void count_request() { requests_.fetch_add(1, std::memory_order_relaxed); }
  // Counts a delete, a trim, or a checkpoint that covers a trim, after which there may be garbage.
  void count_release() { ++releases_; }

  uint64_t written() const { return written_; }
  // The garbage that writers have been charged for so far, in bytes. It only rises.
  uint64_t charged() const { return charged_; }
  // The part of charged() that has left the open disks' journals, so that gc can see it.
  uint64_t checkpointed() const { return checkpointed_; }
  // The value of charged() from which writers are held to the throttle's floor. It is UINT64_MAX
  // before the first grant.
  uint64_t stop_at() const { return throttle_.end(); }
  uint64_t requests() const { return requests_; }
  uint64_t releases() const { return releases_; }
  uint64_t changes() const { return written_ + releases_; }
  uint64_t frees() const { return frees_; }
  // The charges do not make gc due again after a pass that freed nothing, and that saw all that is
  // checkpointed now.
  bool gc_is_due() const;

  // gc has removed a group, and with it that many bytes of garbage. Writers that are being slowed
  // get a quarter of those, even if the garbage is still over its bound. So they keep a good pace
  // while gc works through a large trim or delete.
  void count_free(uint64_t garbage = 0);
  // A pass that began when changes() was `changes` has ended.
  void count_pass(uint64_t changes);

  // gc is due when charged() reaches `due_at`, and writers are at their slowest from `stop_at` on.
  void grant(uint64_t due_at, uint64_t stop_at);
  // gc is also due once written() reaches `written`.
  void set_due_when_written(uint64_t written) { due_when_written_ = written; }
  // Raises those marks, if they are lower, to that many bytes from now.
  void grant_at_least(uint64_t until_due, uint64_t until_stop);

 private:
  friend class GarbageAccount;

  void weigh(int weight);
  bool is_enforced() const { return weight_ > 0; }
  // This rises whenever a pass may find something new to do.
  uint64_t progress() const { return checkpointed_ + frees_; }
  // Whether gc needs a checkpoint of a disk whose journal holds `own` bytes of the charges, while
  // that many disks have records in their journals.
  bool needs_checkpoint(uint64_t own, uint64_t disks) const;

  const Clock& clock_;
  std::atomic<uint64_t> written_ = 0;
  std::atomic<uint64_t> charged_ = 0;
  std::atomic<uint64_t> checkpointed_ = 0;
  std::atomic<uint64_t> requests_ = 0;
  std::atomic<uint64_t> releases_ = 1;  // The last process may have left garbage.
  std::atomic<uint64_t> slowed_disks_ = 0;
  std::atomic<uint64_t> due_when_written_ = UINT64_MAX;

  // The members below change under mutex_, and those that are atomic are also read without it.
  Mutex mutex_;
  CondVar looked_;
  WriteThrottle throttle_;
  std::atomic<int> weight_ = 0;
  std::atomic<uint64_t> frees_ = 0;
  std::atomic<uint64_t> passes_ = 0;
  std::atomic<uint64_t> looked_at_ = 0;
  std::atomic<uint64_t> look_wanted_at_ = 0;
  std::atomic<uint64_t> due_at_;
  std::atomic<uint64_t> checkpoints_due_at_;  // As due_at_, but grant_at_least() does not raise it.
  std::atomic<uint64_t> tolerated_;           // Charges that are too few to be worth checkpoints.
  // progress() at the end of the last pass, and at the end of the one before. The last pass has
  // seen all that the second counts.
  uint64_t progress_after_pass_ VDISK_GUARDED_BY(mutex_) = UINT64_MAX;
  std::atomic<uint64_t> progress_seen_ = UINT64_MAX;
};

}  // namespace vdisk::blockdev
