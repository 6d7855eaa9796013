// Decides when the process that holds a store runs the passes over it, and how they yield to
// clients.
//
// | pass    | when it runs                                                                  |
// | keep up | as soon as the GarbageBudget says so, or soon after a delete or a trim        |
// | tidy    | after a change, once clients have been quiet for 10 s, or else after 1 min    |
// | audit   | after each monthly scrub, and to finish an upgrade                            |
// | scrub   | every 30 days                                                                 |
//
// A pass that failed or left work undone is tried again, with rests, until it succeeds. The
// schedule also takes scheduled snapshots, and runs the Deployment's background tasks, such as
// repair.
#pragma once

#include <atomic>
#include <chrono>
#include <list>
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

  // Interrupts the passes, and does not wait for them to end. Writers no longer wait for gc.
  void stop();

 private:
  using Time = std::chrono::microseconds;
  using Task = blockdev::Task;

  void keep_up();
  void tidy();
  void audit();
  void scrub();
  Status scrub_if_due();
  void take_snapshots();

  Time now() const { return clock_.since_boot(); }
  // Whether clients on any node have made requests since `requests_seen`, which it updates.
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

  // Each of these four groups belongs to one thread: those of keep_up(), tidy(), scrub() and
  // audit().
  uint64_t releases_seen_ = 0;
  uint64_t changes_kept_up_ = 0;
  uint64_t requests_kept_up_ = 0;
  Time next_release_pass_ = {};

  std::optional<uint64_t> changes_tidied_;
  std::optional<uint64_t> changes_being_tidied_;
  uint64_t requests_seen_ = 0;
  Time last_request_ = now();
  Time next_tidy_ = {};
  Time tidied_at_;
  Time sealed_at_;
  bool is_sealing_ = false;

  Time next_scrub_check_ = {};

  Time next_audit_check_ = {};

  Snapshotter snapshotter_;

  Ticker keeping_up_;
  Ticker tidying_;
  Ticker scrubbing_;
  Ticker auditing_;
  Ticker snapshotting_;
  Ticker logging_;
  std::list<Ticker> deployment_tasks_;
  std::optional<blockdev::GarbageBudget::Enforcement> enforcement_;
};

}  // namespace vdisk::node
