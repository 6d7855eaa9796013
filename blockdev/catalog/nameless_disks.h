// Every disk begins and ends without a name. It is made nameless, and then named by one atomic
// step. To delete it, its name is cleared first, and then the rest is removed. So a crash leaves at
// worst a nameless disk, which no user sees, and which DiskMaintenance::sweep discards.
#pragma once

#include "blockdev/catalog/catalog_locks.h"
#include "blockdev/catalog/draft.h"
#include "blockdev/catalog/open_disks.h"

namespace vdisk::blockdev {

// Thread-safe. It outlives the drafts that it returns. A call that makes a disk takes the caller's
// CatalogLock, since that lock keeps a sweep from discarding the disk meanwhile.
class NamelessDisks {
 public:
  // Gives a draft's content its place in the catalog.
  using Publish = std::function<Status(Disk& filled, vdiskmap::DiskId id, uint64_t size)>;

  NamelessDisks(vdiskmap::Maps& maps, OpenDisks& open, FailedSyncs& failed_syncs,
                GarbageBudget& budget, const Clock& clock, NodeId self)
      : maps_(maps),
        open_(open),
        failed_syncs_(failed_syncs),
        budget_(budget),
        clock_(clock),
        self_(self) {}

  // Makes a disk with the image's content, and names it. `origin` is what it is a clone of, or
  // null.
  Status add_and_name(const CatalogLock& lock, const std::string& name, const Image& image,
                      const CatalogEntry* origin);
  // Makes a disk with the image's content, opens it, and gives it `size`. Unless the image is
  // empty, it is that of a snapshot of `target`, and the draft's content will pass to that disk.
  Result<std::unique_ptr<Draft>> start_draft(const CatalogLock& lock, const Image& image,
                                             const vdiskmap::DiskRecord* target, uint64_t size,
                                             bool read_only, Publish publish);

  // Clears a disk's name, which deletes the disk and its snapshots, and then discards it.
  Status remove(const CatalogLock& lock, vdiskmap::DiskId id, const std::string& name);
  // Removes what is left of a nameless disk. It does nothing to a disk that has a name, as one may
  // whose naming had an unknown outcome.
  Status discard(vdiskmap::DiskId id);
  // The disk's content has been deleted or replaced. This forgets the failures that concerned the
  // old content, and tells gc that there may be garbage.
  void note_content_dropped(vdiskmap::DiskId id);

 private:
  class DraftDisk;

  Result<vdiskmap::DiskId> add(const Image& image, const CatalogEntry* origin,
                               vdiskmap::Ancestry ancestry, bool read_only);
  void forget_failures(vdiskmap::DiskId id);

  vdiskmap::Maps& maps_;
  OpenDisks& open_;
  FailedSyncs& failed_syncs_;
  GarbageBudget& budget_;
  const Clock& clock_;
  const NodeId self_;
};

}  // namespace vdisk::blockdev
