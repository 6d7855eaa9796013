// The incoming connections that have been handed to gRPC, but have not yet brought a packet that
// the hub accepts. This limits their number and age, since gRPC would keep any number of them, some
// for ever.
#pragma once

#include <chrono>
#include <deque>

#include "base/clock.h"
#include "base/mutex.h"
#include "base/unique_fd.h"

namespace vdisk::inline base {

// Thread-safe.
class PendingConnections {
 public:
  static constexpr size_t kMost = 64;
  static constexpr std::chrono::seconds kLongestWait{10};

  // If there are too many, the oldest connection is ended.
  void add(const UniqueFd& socket);
  // Lifts the limits from the connection whose other end has that port.
  void admit(uint16_t remote_port);
  // Ends the connections that have waited for too long.
  void expire();

 private:
  struct Pending {
    UniqueFd socket;  // A second descriptor, since gRPC may close its own at any time.
    uint16_t remote_port = 0;
    Clock::Time since;
  };

  void end_oldest() VDISK_REQUIRES(mutex_);

  Mutex mutex_;
  std::deque<Pending> pending_ VDISK_GUARDED_BY(mutex_);
};

}  // namespace vdisk::inline base
