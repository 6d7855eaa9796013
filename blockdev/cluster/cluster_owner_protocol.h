// Who owns a disk in a cluster, and what happens when an owner dies.
//
// A disk's record names its owner and an epoch. Only the owner has the disk open, and the other
// nodes forward their clients' requests to it (Router). When the owner dies:
//
// 1. A forwarded request fails, and Router looks for the disk again. The client waits meanwhile,
//    for up to Options::patience.
// 2. OwnerLocator presumes the owner dead once it has been silent for kPresumedDead, at least one
//    other node answers, and none that answers still hears the owner. If the owner has restarted,
//    it says that it does not have the disk open, which has the same effect at once. If no client
//    needs the disk, recover_orphaned_disks starts the takeover after Options::absence.
// 3. take() raises the epoch in the record by CAS. Of several nodes that try, one wins. From here
//    on the old owner can commit no checkpoint and add no group to the journal (OwnedRecord).
// 4. Disk::recover seals the journal's open group (Sealer), and replays the journal. A replica that
//    has been closed refuses appends. A write is acknowledged only if every replica has it or the
//    group is sealed with it, so the old owner can acknowledge nothing that the replay misses.
//    Every flushed write is replayed. So is every other acknowledged write, unless all the replicas
//    that answer have lost it, such as in a power cut.
// 5. This node waits until the old owner's lease has expired, in case that node is alive but cut
//    off. From here on the old owner starts no read either. Only then does this node serve the disk
//    or release it. With LeaseWait::kLater the new lease enforces that, and take() does not wait.
//
// So a wrong presumption of death never costs data. It costs a takeover, and the clients on the old
// owner's node must attach the disk again (Router). An owner that is alive hands a disk over
// instead (OwnerServer), which needs neither a replay nor the wait.
#pragma once

#include "blockdev/cluster/owner_locator.h"
#include "blockdev/cluster/router.h"
#include "blockdev/io/gc_coordinator.h"

namespace vdisk::blockdev {

// Thread-safe.
class ClusterOwnerProtocol final : public OwnerProtocol {
 public:
  // An owner serves for this long from the start of its last read of the disk's record that showed
  // its epoch.
  static constexpr std::chrono::milliseconds kLease{1000};
  // A new owner waits until this long after it raised the epoch. The excess over kLease allows for
  // clocks that run at different rates.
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
  Status take(vdiskmap::DiskId disk, Takeover takeover, LeaseWait wait,
              const Recover& recover) override;
  bool is_transient(const Error& error) const override;
  std::unique_ptr<Device> attach(OpenDisks& open, const vdiskmap::DiskRecord& disk) override {
    return router_.attach(open, disk);
  }
  std::vector<AttachmentInfo> remote_attachments() override;
  std::string name_of(NodeId node) override { return directory_.name_of(node); }

 private:
  struct Taken {
    std::chrono::microseconds at;            // A time by which the epoch had been raised.
    std::chrono::microseconds exclusive_at;  // When every earlier lease has expired.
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
