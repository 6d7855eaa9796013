// Takes the snapshots that disks' schedules call for, and deletes the oldest.
//
// A snapshot is named for the start of its period, so a period gets one however often a server
// restarts, and however many nodes try. Retention is by count: no jump of the clock can empty it.
#pragma once

#include <map>

#include "blockdev/catalog/disks.h"

namespace vdisk::node {

class Snapshotter {
 public:
  Snapshotter(blockdev::Disks& disks, vdiskmap::Maps& maps, const Clock& clock, NodeId self)
      : disks_(disks), maps_(maps), clock_(clock), self_(self) {}

  // Only one thread calls this, a few times a second. It returns the first failure, and a later
  // call tries that snapshot again.
  Status tend();
  // A failure that no later try has made good, if there is one.
  Status health() const;

 private:
  // One rule of one disk's schedule.
  struct Job {
    vdiskmap::DiskId disk;
    std::chrono::seconds every;
  };

  struct Period {
    int64_t start = 0;
    Status outcome;
  };

  Status find_jobs();
  Status carry_out(const Job& job, int64_t period_start);

  blockdev::Disks& disks_;
  vdiskmap::Maps& maps_;
  const Clock& clock_;
  const NodeId self_;
  std::vector<Job> jobs_;
  Status jobs_found_;
  // For each job, the last period that has been dealt with.
  std::map<std::pair<vdiskmap::DiskId, std::chrono::seconds>, Period> done_;
  uint64_t changes_seen_ = 0;
  std::chrono::microseconds next_look_ = {};
};

}  // namespace vdisk::node
