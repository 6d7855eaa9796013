// How a disk passes from node to node, and what its owner does for the others' clients.
//
// Invariants:
// - The disk's record names the only node that may have it open, and that node knows whether it
//   has. Another takes it only if that one says no, hands it over, or is presumed dead.
// - A forwarded request is carried out only in the epoch that it names, and never after one of a
//   later session of its node.
#pragma once

#include <condition_variable>

#include "blockdev/catalog/open_disks.h"
#include "blockdev/cluster/roster.h"

namespace vdisk::blockdev {

// Thread-safe.
class Owners {
 public:
  // An owner that has been silent this long is replaced when another node needs the disk.
  static constexpr std::chrono::seconds kPresumedDead{2};

  struct Whereabouts {
    vdiskmap::DiskRecord record;
    bool is_in_use = false;  // By another node, which is the record's owner in the record's epoch.
  };

  Owners(vdiskmap::DiskCatalog& catalog, Roster& roster, const Clock& clock, const Options& options)
      : catalog_(catalog), roster_(roster), clock_(clock), options_(options) {}

  // `let_go(DiskId)` ends this node's own clients' lease of a disk that is being handed over.
  void add_services(Services& services, OpenDisks& open,
                    std::function<void(vdiskmap::DiskId)> let_go);

  // kUnavailable while that is in flux.
  Result<Whereabouts> locate(vdiskmap::DiskId disk, Want want);
  Result<vdiskmap::DiskRecord> claim(vdiskmap::DiskId disk, Want want);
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

  vdiskmap::DiskCatalog& catalog_;
  Roster& roster_;
  const Clock& clock_;
  const Options options_;
  OpenDisks* open_ = nullptr;
  std::function<void(vdiskmap::DiskId)> let_go_;

  std::mutex mutex_;
  std::condition_variable request_ended_;
  std::map<vdiskmap::DiskId, Traffic> traffic_;
};

}  // namespace vdisk::blockdev
