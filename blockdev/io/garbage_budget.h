// Keeps writers from making garbage faster than gc removes it, and tells the background work what
// the clients are doing.
//
// Until gc has run, any write may have replaced data and so made garbage. After each run, gc
// therefore grants as many bytes of writes as the garbage could grow by within its bound. The next
// run is due well before those bytes are used up, and a WriteThrottle slows the writers as they
// near the end.
#pragma once

#include <atomic>
#include <cstdint>
#include <map>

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

  GarbageBudget(const Clock& clock, uint64_t first_due_at) : clock_(clock), due_at_(first_due_at) {}

  // A writer calls this before each change. Like wait_for_free_space(), it may wait for gc, so its
  // caller must have no lock and no ReadGuard.
  void wait_for_grant();
  // Called for a write that found the drives full when frees() was `seen`. Returns true once gc has
  // freed more, and false once it has looked at all changes so far without doing so.
  bool wait_for_free_space(uint64_t seen);

  void count_written(uint64_t bytes) { written_ += bytes; }
  void count_request() { requests_.fetch_add(1, std::memory_order_relaxed); }
  // Counts a delete or a trim, after which there may be garbage.
  void count_release() { ++releases_; }

  uint64_t written() const { return written_; }
  // The garbage that writers have been charged for so far, in bytes. It only rises.
  uint64_t charged() const { return written_; }
  // The part of charged() that has left the open disks' journals, so that gc can see it.
  uint64_t checkpointed() const { return written_; }
  // The value of charged() at which writers stop. It is UINT64_MAX before the first grant.
  uint64_t stop_at();
  uint64_t requests() const { return requests_; }
  uint64_t releases() const { return releases_; }
  uint64_t changes() const { return written_ + releases_; }
  uint64_t frees() const { return frees_; }
  bool gc_is_due() const {
    return charged() >= due_at_ || written_ >= due_when_written_ || looked_at_ < look_wanted_at_;
  }

  // gc has removed a group.
  void count_free();
  // A pass that began when changes() was `changes` has ended.
  void count_pass(uint64_t changes);

  // gc is due when charged() reaches `due_at`, and writers stop when it reaches `stop_at`.
  void grant(uint64_t due_at, uint64_t stop_at);
  // gc is also due once written() reaches `written`.
  void set_due_when_written(uint64_t written) { due_when_written_ = written; }
  // Raises those two marks, if they are lower, to that many bytes from now.
  void grant_at_least(uint64_t until_due, uint64_t until_stop);

 private:
  struct Waiter {
    CondVar woken;
    bool is_admitted = false;
  };

  void weigh(int weight);
  void admit_locked(std::chrono::microseconds now) VDISK_REQUIRES(mutex_);
  void announce_locked(uint64_t due_at) VDISK_REQUIRES(mutex_);

  const Clock& clock_;
  std::atomic<uint64_t> written_ = 0;
  std::atomic<uint64_t> requests_ = 0;
  std::atomic<uint64_t> releases_ = 1;  // The last process may have left garbage.
  std::atomic<uint64_t> frees_ = 0;
  std::atomic<uint64_t> looked_at_ = 0;
  std::atomic<uint64_t> look_wanted_at_ = 0;
  std::atomic<uint64_t> due_at_;
  std::atomic<uint64_t> due_when_written_ = UINT64_MAX;
  std::atomic<uint64_t> slow_at_ = UINT64_MAX;
  Mutex mutex_;
  // The waiting writers, keyed by written() when each came. Only the first polls the throttle,
  // since a thousand that polled would starve gc.
  std::multimap<uint64_t, Waiter*> line_ VDISK_GUARDED_BY(mutex_);
  WriteThrottle throttle_ VDISK_GUARDED_BY(mutex_);
  CondVar granted_;
  int weight_ VDISK_GUARDED_BY(mutex_) = 0;
};

}  // namespace vdisk::blockdev
