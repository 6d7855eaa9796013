// When a process that holds a store runs the passes over it, and how they yield to clients.
//
// | pass    | when                                                                    |
// | keep up | as soon as the budget says so, or soon after a delete or trim           |
// | tidy    | after a change, once the store has been quiet for a while or for lack   |
// |         | of quiet after a long while                                             |
// | scrub   | every 30 days                                                           |
// | heal    | in a cluster, all the time, at a rate of its own                        |
//
// A pass that failed or left work undone is tried again, with rests, until it succeeds.
// It also takes scheduled snapshots, and in a cluster takes up limits that were set elsewhere.
#pragma once

#include <atomic>
#include <chrono>
#include <optional>

#include "base/ticker.h"
#include "node/backup/snapshotter.h"
#include "node/store/node.h"

namespace vdisk::node {

class Schedule {
 public:
  // `node` must outlive it. Destroying it interrupts the passes.
  explicit Schedule(Node& node);
  Schedule(const Schedule&) = delete;
  ~Schedule();

  // Interrupts them, and does not wait. Writers no longer wait for gc.
  void stop();

 private:
  using Time = std::chrono::microseconds;
  using Task = blockdev::Task;

  void keep_up();
  void tidy();
  void scrub();
  Status scrub_if_due();
  void take_snapshots();
  void heal(blockdev::Cluster& cluster);

  Time now() const { return clock_.since_boot(); }
  // On any node.
  bool clients_are_busy(uint64_t& requests_seen);
  blockdev::Pace at_full_speed();
  blockdev::Pace yielding();
  void note(Task task, std::string_view what, const Status& outcome);

  Node& node_;
  blockdev::GarbageBudget& budget_;
  const Clock& clock_;
  const Log log_;
  blockdev::PassHealth& health_;
  std::atomic<bool> stopping_ = false;
  std::atomic<bool> is_tidying_ = false;

  uint64_t releases_seen_ = 0;
  uint64_t requests_kept_up_ = 0;
  Time next_release_pass_ = {};

  std::optional<uint64_t> changes_tidied_;
  uint64_t requests_seen_ = 0;
  Time last_request_ = now();
  Time next_tidy_ = {};
  Time overdue_tidy_;

  Time next_scrub_check_ = {};
  Time repair_failed_at_ = {};

  Snapshotter snapshotter_;

  Ticker keeping_up_;
  Ticker tidying_;
  Ticker scrubbing_;
  Ticker snapshotting_;
  Ticker logging_;
  std::optional<Ticker> limiting_;
  std::optional<Ticker> tending_;
  std::optional<Ticker> healing_;
  std::optional<blockdev::GarbageBudget::Enforcement> enforcement_;
};

}  // namespace vdisk::node
