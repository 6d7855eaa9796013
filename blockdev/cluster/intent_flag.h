// A node's key that says whether it is in the middle of a change which gc could not see: see
// SharingIntent. gc goes on without a silent node only if its key says no, and stays unchanged.
//
// Invariant: the key says yes from before such a change reads anything until the change, and any
// of an earlier run of the node, has taken effect or no longer can.
#pragma once

#include <mutex>

#include "base/peers.h"
#include "blockdev/io/gc_coordinator.h"
#include "vdiskmap/gc_records.h"

namespace vdisk::blockdev {

// Thread-safe.
class IntentFlag {
 public:
  IntentFlag(metastore::Store& store, Peers& peers)
      : store_(store), peers_(peers), node_(peers.self()) {}

  Result<SharingIntent> enter();
  // Has the key say no, if it can now. Call it now and then.
  void tend();
  // kBusy while a change from an earlier run of this node may yet take effect.
  Status check_earlier_runs();

 private:
  Status learn();
  void close_if_quiet();

  metastore::Store& store_;
  Peers& peers_;
  const NodeId node_;
  std::mutex mutex_;
  size_t within_ = 0;
  bool is_known_ = false;
  bool was_left_open_ = false;
  bool is_open_ = false;
  bool may_be_open_ = false;
};

}  // namespace vdisk::blockdev
