#pragma once

#include <span>

#include "blockdev/catalog/attachments.h"
#include "blockdev/catalog/catalog_locks.h"
#include "blockdev/catalog/open_disks.h"

namespace vdisk::blockdev {

// What list, info and status say about disks. Thread-safe.
class DiskReports {
 public:
  DiskReports(vdiskmap::Maps& maps, CatalogLocks& locks, OpenDisks& open, Attachments& attachments,
              OwnerProtocol& owners, FailedSyncs& failed_syncs)
      : maps_(maps),
        locks_(locks),
        open_(open),
        attachments_(attachments),
        owners_(owners),
        failed_syncs_(failed_syncs) {}

  // Lists all disks with their snapshots, sorted by name. It opens no disk, so `allocated` is as of
  // each disk's last checkpoint.
  Result<std::vector<Info>> list();
  // `ref` is DISK or DISK@SNAP.
  Result<Info> info(const std::string& ref);
  // Does what info() does, but leaves out the disk's snapshots and the attachments on other nodes.
  // So it is quick however many there are.
  Result<Info> stat(const Target& target);
  // Returns one line for each disk that is known not to work, with the next step.
  std::vector<std::string> problems();

 private:
  Info describe(const CatalogEntry& entry);
  void add_snapshots(Info& disk, std::vector<vdiskmap::SnapshotRecord> snapshots);
  void add_remote_attachments(std::span<Info> infos);

  vdiskmap::Maps& maps_;
  CatalogLocks& locks_;
  OpenDisks& open_;
  Attachments& attachments_;
  OwnerProtocol& owners_;
  FailedSyncs& failed_syncs_;
};

}  // namespace vdisk::blockdev
