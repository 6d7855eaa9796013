// What a disk's owner does for the other nodes: it says whether it has the disk open, carries out
// their clients' requests, and hands the disk over when they ask.
//
// Invariants:
// - The disk's record names the only node that may have the disk open. Another node takes the disk
//   only if that node says that it is not open, hands it over, or is presumed dead.
// - A forwarded request is carried out only in the epoch that it names, and never after a request
//   of a later session from the same node.
#pragma once

#include "base/mutex.h"
#include "blockdev/catalog/open_disks.h"
#include "blockdev/cluster/node_directory.h"

namespace vdisk::blockdev {

// Thread-safe.
class OwnerServer {
 public:
  explicit OwnerServer(const Clock& clock) : clock_(clock) {}

  // `drop_handle` ends the OpenDisks::Handle that this node's own clients have on a disk. It is
  // called when that disk is handed over.
  void add_handlers(RpcHandlers& handlers, OpenDisks& open,
                    std::function<void(vdiskmap::DiskId)> drop_handle);

  // Forgets the traffic of disks that are no longer open. Call it now and then.
  void forget_closed_disks();

 private:
  // A node that forwards requests for one disk.
  struct Sender {
    uint64_t session = 0;
    size_t under_way = 0;
    uint64_t requests = 0;  // In the present window.
  };
  struct Traffic {
    std::map<NodeId, Sender> senders;
    std::chrono::microseconds window_began = {};
    uint64_t own_before = 0;  // Disk::own_requests() when the window began.
    NodeId busiest;  // The sender that made most of the last window's requests, if one did.
  };

  Status hand_over(NodeId to, vdiskmap::DiskId disk);
  Result<calls::Forwarded> serve(NodeId from, const calls::Forward& request, std::string_view body);
  // Enforces the order of sessions, and counts the request as running. Returns whether the disk
  // should move to `from`.
  Result<bool> admit(NodeId from, const calls::Forward& request, uint64_t own_requests);

  const Clock& clock_;

  OpenDisks* open_ = nullptr;
  std::function<void(vdiskmap::DiskId)> drop_handle_;

  Mutex mutex_;
  CondVar request_ended_;
  std::map<vdiskmap::DiskId, Traffic> traffic_ VDISK_GUARDED_BY(mutex_);
};

}  // namespace vdisk::blockdev
