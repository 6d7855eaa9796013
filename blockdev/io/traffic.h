// Counts, times and limits the requests of this node's clients.
#pragma once

#include <map>
#include <memory>
#include <vector>

#include "base/histogram.h"
#include "base/mutex.h"
#include "blockdev/io/activity.h"
#include "blockdev/io/rate_limiter.h"
#include "vdiskmap/disk_catalog.h"

namespace vdisk::blockdev {

// Thread-safe.
class Traffic {
 public:
  // The counters and the limiter of one disk.
  class DiskTraffic {
   public:
    explicit DiskTraffic(Traffic& traffic) : traffic_(traffic), limiter_(traffic.clock_) {}

    // Runs `request() -> Status` once the limits allow it.
    template <typename Request>
    Status run(Operation operation, uint64_t bytes, const Request& request) {
      const auto began = admit(operation, bytes);
      Status done = request();
      count(operation, bytes, began, done.has_value());
      return done;
    }

   private:
    friend class Traffic;
    struct Counters {
      std::atomic<uint64_t> requests;
      std::atomic<uint64_t> bytes;
      std::atomic<uint64_t> errors;
      std::atomic<uint64_t> microseconds;
      std::atomic<uint64_t> microseconds_limited;
    };

    std::chrono::microseconds admit(Operation operation, uint64_t bytes);
    void count(Operation operation, uint64_t bytes, std::chrono::microseconds began, bool is_done);

    Traffic& traffic_;
    RateLimiter limiter_;
    std::atomic<bool> was_used_ = false;
    std::array<Counters, kOperationNames.size()> counters_ = {};
  };

  Traffic(const Clock& clock, vdiskmap::DiskCatalog& catalog) : clock_(clock), catalog_(catalog) {}

  // Returns the one object that all of a disk's attachments share, and puts the disk's limits on
  // it.
  std::shared_ptr<DiskTraffic> of_disk(const vdiskmap::DiskRecord& disk);
  // Reads the disk's limits from the catalog again.
  void update(vdiskmap::DiskId disk);
  // Does that for each disk that has had requests since the last call, since another node may have
  // changed its limits.
  void update_used();
  // Ends all limits for good, so that no waiting request holds up a stop.
  void lift_limits();

  // The counts of the disks that are attached, or have lately been.
  Result<std::vector<Activity>> activity();
  // The latencies of all disks together.
  const Histogram& latencies(Operation operation) const {
    return latencies_.at(static_cast<size_t>(operation));
  }

 private:
  using ByDisk = std::map<vdiskmap::DiskId, std::shared_ptr<DiskTraffic>>;

  ByDisk copy_of_disks();

  const Clock& clock_;
  vdiskmap::DiskCatalog& catalog_;
  std::array<Histogram, kOperationNames.size()> latencies_;
  Mutex mutex_;
  ByDisk disks_ VDISK_GUARDED_BY(mutex_);
  bool is_lifted_ VDISK_GUARDED_BY(mutex_) = false;
};

}  // namespace vdisk::blockdev
