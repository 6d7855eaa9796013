// What a disk's owner does for the other nodes: it says whether it has the disk open, carries out
// their clients' requests, and hands the disk over when they ask.//
// Invariants:
// - The disk's record names the only node that may have it open, and that node knows whether it
//   has. Another takes it only if that one says no, hands it over, or is presumed dead.
// - A forwarded request is carried out only in the epoch that it names, and never after one of a
//   later session of its node.
#pragma once

#include <condition_variable>

#include "blockdev/catalog/open_disks.h"
#include "blockdev/cluster/node_directory.h"

namespace vdisk::blockdev {

// Thread-safe.
class OwnerServer {
 public:
  explicit OwnerServer(const Clock& clock) : clock_(clock) {}

  // `let_go(DiskId)` ends this node's own clients' lease of a disk that is being handed over.
  void add_services(Services& services, OpenDisks& open,
                    std::function<void(vdiskmap::DiskId)> let_go);

  // Forgets the traffic of disks that are no longer open. Call it now and then.
  void tend();

 private:
  struct Sender {
    uint64_t session = 0;
    size_t under_way = 0;
    uint64_t requests = 0;  // In the present window.
  };
  struct Traffic {
    std::map<NodeId, Sender> senders;
    std::chrono::microseconds window_began = {};
    uint64_t own_before = 0;  // The count of requests from this node's own clients then.
    NodeId busiest;           // In the last window, if it made most of them.
  };

  Status hand_over(NodeId to, vdiskmap::DiskId disk);
  Result<calls::Forwarded> serve(NodeId from, const calls::Forward& request, std::string_view body);
  // Returns whether the disk should move to `from`.
  Result<bool> admit(NodeId from, const calls::Forward& request, uint64_t own_requests);

  const Clock& clock_;

  OpenDisks* open_ = nullptr;
  std::function<void(vdiskmap::DiskId)> let_go_;

  std::mutex mutex_;
  std::condition_variable request_ended_;
  std::map<vdiskmap::DiskId, Traffic> traffic_;
};

}  // namespace vdisk::blockdev
