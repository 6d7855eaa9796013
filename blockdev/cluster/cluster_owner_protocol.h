// Who owns a disk in a cluster, and what happens when an owner dies.
//
// A disk's record names its owner and an epoch. Only the owner has the disk open, and the other
// nodes forward their clients' requests to it (Router). When the owner dies:
//
// 1. A forwarded request fails, and Router looks for the disk again. The client waits meanwhile.
// 2. OwnerLocator presumes the owner dead once it has been silent for kPresumedDead. If no client
//    needs the disk, recover_orphaned_disks takes the same steps after Options::absence.
// 3. take() raises the epoch in the record by CAS. Of several nodes that try, one wins. From here
// on
//    the old owner can commit no checkpoint and add no group to the journal (OwnedRecord).
// 4. Disk::recover seals the journal's open group (Sealer). A replica that has been closed refuses
//    appends, and a write needs every replica, so the old owner can acknowledge no further write.
//    Every write that it did acknowledge is on every replica, and is replayed.
// 5. take() waits until the old owner's lease has expired, in case that node is alive but cut off.
//    From here on the old owner serves no read either. Then this node serves the disk.
//
// So a wrong presumption of death costs a takeover, and never data. An owner that is alive hands a
// disk over instead (OwnerServer), which needs neither a replay nor the wait.
#pragma once

#include "blockdev/cluster/owner_locator.h"
#include "blockdev/cluster/router.h"
#include "blockdev/io/gc_coordinator.h"

namespace vdisk::blockdev {

// Thread-safe.
class ClusterOwnerProtocol final : public OwnerProtocol {
 public:
  // An owner serves for this long after it last saw its epoch in the disk's record.
  static constexpr std::chrono::milliseconds kLease{1000};
  // A new owner waits this long for that lease, which leaves a margin for the clocks' rates.
  static constexpr std::chrono::milliseconds kLeaseWait{1250};

  ClusterOwnerProtocol(vdiskmap::DiskCatalog& catalog, NodeDirectory& directory,
                       OwnerLocator& locator, Router& router, GcCoordinator& gc, const Clock& clock,
                       Log log)
      : catalog_(catalog),
        directory_(directory),
        locator_(locator),
        router_(router),
        gc_(gc),
        clock_(clock),
        log_(std::move(log)) {}

  NodeId self() const override { return directory_.self(); }
  Status take(vdiskmap::DiskId disk, Takeover takeover, const Recover& recover) override;
  bool is_transient(const Error& error) const override;
  std::unique_ptr<Device> attach(OpenDisks& open, const vdiskmap::DiskRecord& disk) override {
    return router_.attach(open, disk);
  }
  std::vector<AttachmentInfo> remote_attachments() override;
  std::string name_of(NodeId node) override { return directory_.name_of(node); }

 private:
  struct Taken {
    std::chrono::microseconds at;  // When the epoch had been raised.
    Status recovery;
  };

  Result<Taken> take_and_recover(const vdiskmap::DiskRecord& seen, const Recover& recover);

  vdiskmap::DiskCatalog& catalog_;
  NodeDirectory& directory_;
  OwnerLocator& locator_;
  Router& router_;
  GcCoordinator& gc_;
  const Clock& clock_;
  const Log log_;
};

}  // namespace vdisk::blockdev
