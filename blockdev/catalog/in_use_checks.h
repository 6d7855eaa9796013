#pragma once

#include "blockdev/catalog/attachments.h"
#include "blockdev/catalog/catalog_locks.h"
#include "blockdev/catalog/open_disks.h"

namespace vdisk::blockdev {

// Keeps a command from pulling a disk or a name out from under a client on any node. Each check
// fails with kBusy, and a message for the user. Thread-safe.
class InUseChecks {
 public:
  InUseChecks(vdiskmap::Maps& maps, CatalogLocks& locks, OpenDisks& open, Attachments& attachments,
              OwnerProtocol& owners, const Clock& clock)
      : maps_(maps),
        locks_(locks),
        open_(open),
        attachments_(attachments),
        owners_(owners),
        clock_(clock) {}

  // Checks that `name` can be given to the disk `taker`, or to a new disk. It also fails, with
  // kExists, if a disk has that name.
  Status check_name_free(const CatalogLock& lock, const std::string& name,
                         vdiskmap::DiskId taker = {});

  // Locks `ref`'s disk at a moment when nobody is attached to `ref`, nor with `with_snapshots` to
  // any of the disk's snapshots. If `ref` is a disk, it is also closed on every node. The lock has
  // `more_names` too.
  Result<CatalogLock> lock_detached(const vdiskmap::Ref& ref, bool with_snapshots = false,
                                    std::set<std::string> more_names = {});

  // Checks that the record does not show another node as having the disk open.
  Status check_not_open_elsewhere(const vdiskmap::DiskRecord& disk);

 private:
  Status check_detached_elsewhere(vdiskmap::DiskId id, const vdiskmap::Ref& ref,
                                  bool with_snapshots);

  vdiskmap::Maps& maps_;
  CatalogLocks& locks_;
  OpenDisks& open_;
  Attachments& attachments_;
  OwnerProtocol& owners_;
  const Clock& clock_;
};

}  // namespace vdisk::blockdev
