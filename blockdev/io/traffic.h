// Counts, times and limits the requests of this node's clients.
#pragma once

#include <map>
#include <memory>
#include <vector>

#include "base/histogram.h"
#include "blockdev/io/activity.h"
#include "blockdev/io/rate_limiter.h"
#include "vdiskmap/disk_catalog.h"

namespace vdisk::blockdev {

// Thread-safe.
class Traffic {
 public:
  // One disk's share.
  class DiskTraffic {
   public:
    explicit DiskTraffic(Traffic& traffic) : traffic_(traffic), throttle_(traffic.clock_) {}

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
    RateLimiter throttle_;
    std::atomic<bool> was_used_ = false;
    std::array<Counters, kOperationNames.size()> counters_ = {};
  };

  Traffic(const Clock& clock, vdiskmap::DiskCatalog& catalog) : clock_(clock), catalog_(catalog) {}

  // The same for all of a disk's attachments.
  std::shared_ptr<DiskTraffic> of_disk(const vdiskmap::DiskRecord& disk);
  // Takes up the limits that the disk has now.
  void update(vdiskmap::DiskId disk);
  // The same for all that have had requests since the last call, as another node may have changed
  // them.
  void update_used();
  // For good, so that nothing holds up a stop.
  void lift_limits();

  // Of the disks that are attached, or have lately been.
  Result<std::vector<Activity>> activity();
  // Of all disks.
  const Histogram& latencies(Operation operation) const {
    return latencies_.at(static_cast<size_t>(operation));
  }

 private:
  using DiskTraffics = std::map<vdiskmap::DiskId, std::shared_ptr<DiskTraffic>>;

  DiskTraffics lanes();

  const Clock& clock_;
  vdiskmap::DiskCatalog& catalog_;
  std::array<Histogram, kOperationNames.size()> latencies_;
  std::mutex mutex_;
  DiskTraffics lanes_;
  bool is_lifted_ = false;
};

}  // namespace vdisk::blockdev
