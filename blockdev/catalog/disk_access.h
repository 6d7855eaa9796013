#pragma once

#include <span>

#include "blockdev/catalog/attachments.h"
#include "blockdev/catalog/catalog_locks.h"
#include "blockdev/catalog/changes.h"
#include "blockdev/catalog/image_reader.h"
#include "blockdev/catalog/images.h"

namespace vdisk::blockdev {

// Hands out devices, to front ends and to commands. A `ref` is DISK or DISK@SNAP. It is
// thread-safe, and outlives the devices.
class DiskAccess {
 public:
  DiskAccess(vdiskmap::MapNodeStore& nodes, CatalogLocks& locks, OpenDisks& open,
             OwnerProtocol& owners, Attachments& attachments, Traffic& traffic, Images& images,
             const ImageReader& reader)
      : nodes_(nodes),
        locks_(locks),
        open_(open),
        owners_(owners),
        attachments_(attachments),
        traffic_(traffic),
        images_(images),
        reader_(reader) {}

  // Attaches a client to a disk, or read-only to a snapshot.
  Result<std::unique_ptr<Device>> attach(const Target& target);
  // Attaches a command, such as export, read-only to the content that `ref` has at this instant.
  // For a disk, this takes the disk from its owner for as long as a checkpoint takes.
  Result<std::unique_ptr<Device>> attach_frozen(const std::string& ref);
  // Returns the changes from the snapshot `since` to `ref` as it is at this instant. If `since` is
  // empty, they are the changes from an empty disk.
  Result<Changes> changes(const std::string& since, const std::string& ref);

  // For background work: opens the disk and runs `use` on it. That does not count as an attachment,
  // so a delete or rollback waits for it and is not refused. It fails with kBusy if another node is
  // using the disk.
  Status with_disk(vdiskmap::DiskId id, const std::function<Status(Disk&)>& use);
  // Opens and closes those of the disks that were left open, which folds their journals in. It
  // works on several at once, and their waits for an earlier owner's lease overlap. Returns each
  // disk's outcome, as with_disk() would. It is in disk_access_recovery.cc.
  std::vector<Status> recover(std::span<const vdiskmap::DiskId> ids);

 private:
  vdiskmap::MapNodeStore& nodes_;
  CatalogLocks& locks_;
  OpenDisks& open_;
  OwnerProtocol& owners_;
  Attachments& attachments_;
  Traffic& traffic_;
  Images& images_;
  const ImageReader reader_;
};

}  // namespace vdisk::blockdev
