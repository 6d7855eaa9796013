// The connections that have been handed to gRPC, and have not yet brought a packet that the hub
// accepts. gRPC would keep any number of them, some for ever.
#pragma once

#include <chrono>
#include <deque>
#include <mutex>

#include "base/unique_fd.h"

namespace vdisk::inline base {

// Thread-safe.
class PendingConnections {
 public:
  static constexpr size_t kMost = 64;
  static constexpr std::chrono::seconds kLongestWait{10};

  // If there are too many, the oldest connection is ended.
  void add(const UniqueFd& socket);
  // The connection from that port of the other end may stay.
  void admit(uint16_t remote_port);
  // Ends the connections that have waited for too long.
  void expire();

 private:
  struct Pending {
    UniqueFd socket;  // A second descriptor, since gRPC may close its own at any time.
    uint16_t remote_port = 0;
    std::chrono::steady_clock::time_point since;
  };

  // Needs mutex_.
  void end_oldest();

  std::mutex mutex_;
  std::deque<Pending> pending_;
};

}  // namespace vdisk::inline base
