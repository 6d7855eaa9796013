// Keeps writers from making garbage faster than gc removes it, and tells the background work what
// the clients are doing.
//
// Until gc has looked, any write may have replaced data. So after each look it grants as many
// bytes as the garbage could grow by within its bound: gc is due well before they are used up,
// and writers are slowed as they near the end.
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
  // Writers wait only while there is an Enforcement and no Exemption.
  template <int kWeight>
  class Scope {
   public:
    explicit Scope(GarbageBudget& budget) : budget_(budget) { budget_.weigh(kWeight); }
    Scope(const Scope&) = delete;
    ~Scope() { budget_.weigh(-kWeight); }

   private:
    GarbageBudget& budget_;
  };
  using Enforcement = Scope<1>;  // By whoever runs gc when it is due.
  using Exemption = Scope<-1>;   // By a pass that may take long.

  GarbageBudget(const Clock& clock, uint64_t first_due_at) : clock_(clock), due_at_(first_due_at) {}

  // These two wait holding no lock and no Step.
  void wait_for_grant();
  // For a write that found the drives full when frees() was `seen`. Returns true once gc has freed
  // more, and false once it has looked at all changes so far without doing so.
  bool wait_for_free_space(uint64_t seen);

  void count_written(uint64_t bytes) { written_ += bytes; }
  void count_request() { requests_.fetch_add(1, std::memory_order_relaxed); }
  // Something was deleted or trimmed.
  void count_release() { ++releases_; }

  uint64_t written() const { return written_; }
  uint64_t requests() const { return requests_; }
  uint64_t releases() const { return releases_; }
  uint64_t changes() const { return written_ + releases_; }
  uint64_t frees() const { return frees_; }
  bool gc_is_due() const { return written_ >= due_at_ || looked_at_ < look_wanted_at_; }

  void count_free();
  // A pass that began when changes() was `changes` has ended.
  void count_pass(uint64_t changes);

  // Both in terms of written().
  void grant(uint64_t due_at, uint64_t stop_at);
  // Raises them, if need be, to so many bytes from now.
  void grant_at_least(uint64_t until_due, uint64_t until_stop);

 private:
  struct Waiter {
    CondVar woken;
    bool is_admitted = false;
  };

  void weigh(int weight);
  void admit_locked(std::chrono::microseconds now);
  void announce_locked(uint64_t due_at);

  const Clock& clock_;
  std::atomic<uint64_t> written_ = 0;
  std::atomic<uint64_t> requests_ = 0;
  std::atomic<uint64_t> releases_ = 1;  // For whatever the last process left.
  std::atomic<uint64_t> frees_ = 0;
  std::atomic<uint64_t> looked_at_ = 0;
  std::atomic<uint64_t> look_wanted_at_ = 0;
  std::atomic<uint64_t> due_at_;
  std::atomic<uint64_t> slow_at_ = UINT64_MAX;
  Mutex mutex_;
  // By written() when they came. Only the first watches the clock: a thousand would starve gc.
  std::multimap<uint64_t, Waiter*> line_;
  WriteThrottle throttle_;
  CondVar granted_;
  int weight_ = 0;
};

}  // namespace vdisk::blockdev
