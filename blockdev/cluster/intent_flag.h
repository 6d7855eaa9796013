// A node's flag in the metastore, which is set while the node has a SharingIntent. gc goes on
// without a silent node only if that node's flag is clear, and stays unchanged during the mark
// phase.
//
// Invariant: the flag is set before the change that an intent covers reads anything. It stays set
// until that change, and any such change from an earlier run of the node, has taken effect or no
// longer can.
#pragma once

#include "base/mutex.h"
#include "base/peers.h"
#include "blockdev/io/gc_coordinator.h"
#include "vdiskmap/gc_records.h"

namespace vdisk::blockdev {

// Thread-safe.
class IntentFlag {
 public:
  IntentFlag(metastore::Store& store, Peers& peers)
      : store_(store), peers_(peers), node_(peers.self()) {}

  // Sets the flag, which then stays set at least until the intent ends.
  Result<SharingIntent> declare();
  // Clears the flag if the invariant allows that by now. Call it now and then.
  void clear_if_idle();
  // Fails with kBusy while a change from an earlier run of this node may yet take effect.
  Status check_earlier_runs();

 private:
  // Reads, once, how the node's last run left the flag.
  Status load_locked() VDISK_REQUIRES(mutex_);
  void clear_if_idle_locked() VDISK_REQUIRES(mutex_);

  metastore::Store& store_;
  Peers& peers_;
  const NodeId node_;
  Mutex mutex_;
  size_t intents_ VDISK_GUARDED_BY(mutex_) = 0;
  bool is_loaded_ VDISK_GUARDED_BY(mutex_) = false;
  bool was_left_set_ VDISK_GUARDED_BY(mutex_) = false;  // By the node's last run.
  // After a write to the metastore has failed, the flag may be either set or clear.
  bool is_set_ VDISK_GUARDED_BY(mutex_) = false;
  bool may_be_set_ VDISK_GUARDED_BY(mutex_) = false;
};

}  // namespace vdisk::blockdev
