// Finds out whether another node is using a disk, and decides when a silent owner counts as dead.
// That is step 2 of the takeover in cluster_owner_protocol.h.
#pragma once

#include "blockdev/catalog/owner_protocol.h"
#include "blockdev/cluster/node_directory.h"

namespace vdisk::blockdev {

// Thread-safe.
class OwnerLocator {
 public:
  // An owner that has been silent this long, to the other nodes too (NodeDirectory::is_absent), is
  // replaced as soon as a client needs the disk. Takeover::kIfAbandoned waits for Options::absence.
  static constexpr std::chrono::seconds kPresumedDead{2};

  struct Location {
    vdiskmap::DiskRecord record;
    bool is_in_use = false;  // Another node is the record's owner, and has it open in that epoch.
  };

  OwnerLocator(vdiskmap::DiskCatalog& catalog, NodeDirectory& directory, const Clock& clock,
               const Options& options)
      : catalog_(catalog),
        directory_(directory),
        clock_(clock),
        absence_(options.absence),
        patience_(options.patience) {}

  // Reads the disk's record, and asks its owner. It fails with kUnavailable while the disk is
  // changing hands, and while its owner is silent but not yet presumed dead.
  Result<Location> locate(vdiskmap::DiskId disk, Takeover takeover);
  // Returns the disk's record once no other node is using the disk, or the node that was is
  // presumed dead. It asks for a hand-over as `takeover` allows, and fails with kBusy without one.
  Result<vdiskmap::DiskRecord> wait_until_free(vdiskmap::DiskId disk, Takeover takeover);

 private:
  vdiskmap::DiskCatalog& catalog_;
  NodeDirectory& directory_;
  const Clock& clock_;
  const std::chrono::milliseconds absence_;
  const std::chrono::milliseconds patience_;
};

}  // namespace vdisk::blockdev
