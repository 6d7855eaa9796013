#pragma once

#include "blockdev/catalog/lookup.h"
#include "blockdev/catalog/open_disks.h"
#include "blockdev/io/gc_coordinator.h"

namespace vdisk::blockdev {

// Opens the handle's disk, and has another node hand it over if need be. If that fails, the error
// names the disk.
Result<Disk*> open_named(OpenDisks::Handle& handle, const std::string& name);

// Turns disks and snapshots into Images: content that never changes, and that is pinned against gc.
// Thread-safe.
class Images {
 public:
  Images(vdiskmap::Maps& maps, OpenDisks& open, GcCoordinator& gc)
      : maps_(maps), open_(open), gc_(gc) {}

  // An image that the caller is about to store in another key. Keep it until that has been done.
  struct Shared {
    SharingIntent intent;
    Image image;
  };

  // Returns a snapshot's content, or a disk's at this instant. For a disk, it takes ownership and
  // checkpoints.
  Result<Image> capture(const CatalogEntry& entry);
  // Does the same, for a clone, a rollback or a receive.
  Result<Shared> capture_to_share(const CatalogEntry& entry);
  // Does the same, for a draft that has been filled.
  Result<Shared> capture_to_share(Disk& draft);
  // Returns a disk's content as of its last checkpoint, without opening the disk.
  Result<Shared> last_checkpoint_to_share(vdiskmap::DiskId disk);

 private:
  vdiskmap::Maps& maps_;
  OpenDisks& open_;
  GcCoordinator& gc_;
};

}  // namespace vdisk::blockdev
