// Takes the snapshots that disks' schedules call for, and deletes the oldest.
//
// A snapshot is named for the start of its period, so a period gets one however often a server
// restarts, and however many nodes try. Retention is by count: no jump of the clock can empty it.
#pragma once

#include <atomic>
#include <deque>
#include <list>
#include <map>
#include <optional>
#include <thread>

#include "base/mutex.h"
#include "blockdev/catalog/disks.h"

namespace vdisk::node {

// It works on up to Options::disks_at_once disks at a time, on threads that last only while there
// is work. So a slow disk delays no other disk's snapshots.
class Snapshotter {
 public:
  Snapshotter(blockdev::Disks& disks, vdiskmap::Maps& maps, const Clock& clock, NodeId self)
      : disks_(disks), maps_(maps), clock_(clock), self_(self) {}
  Snapshotter(const Snapshotter&) = delete;
  // Waits for the snapshots that are being taken, and starts no others.
  ~Snapshotter();

  // Only one thread calls these two, a few times a second. tend() starts the snapshots that are
  // due, and takes them itself if it has no threads. It returns the first failure that has come to
  // light since the last call, and a later call tries that snapshot again.
  Status tend();
  // A failure that no later try has made good, if there is one.
  Status health();

 private:
  // One rule of one disk's schedule: the disk, and the rule's period.
  using JobId = std::pair<vdiskmap::DiskId, std::chrono::seconds>;
  struct Job {
    uint32_t keep = 0;                   // A new count that is set on this node applies at once.
    std::optional<int64_t> period = {};  // The start of the last period that has been begun.
    bool is_running = false;             // It is queued, or being carried out.
    Status outcome = {};
  };
  struct Worker {
    bool has_ended = false;
    std::jthread thread = {};
  };

  bool is_elsewhere(const vdiskmap::DiskRecord& disk) const;
  Status find_jobs() VDISK_EXCLUDES(mutex_);
  void queue_due_jobs() VDISK_REQUIRES(mutex_);
  // Returns false if there is no worker.
  bool start_workers() VDISK_REQUIRES(mutex_);
  // Carries out queued jobs until none is left. `worker` is null on the thread of tend().
  void work(Worker* worker) VDISK_EXCLUDES(mutex_);
  Status carry_out(const JobId& job, int64_t period_start);

  blockdev::Disks& disks_;
  vdiskmap::Maps& maps_;
  const Clock& clock_;
  const NodeId self_;
  Status jobs_found_;
  uint64_t changes_seen_ = 0;
  std::chrono::microseconds next_look_ = {};
  std::atomic<bool> is_stopping_ = false;

  Mutex mutex_;
  std::map<JobId, Job> jobs_ VDISK_GUARDED_BY(mutex_);
  std::deque<std::pair<JobId, int64_t>> queue_ VDISK_GUARDED_BY(mutex_);  // With their periods.
  std::list<Worker> workers_ VDISK_GUARDED_BY(mutex_);
  Status unreported_ VDISK_GUARDED_BY(mutex_);
};

}  // namespace vdisk::node
