// Takes in the snapshots that another store sends.
//
// Changes are written into a nameless clone of their base snapshot. Only when all of them have come
// does the target disk get the new snapshot, and after that the snapshot's content. A crash between
// those two steps leaves the disk whole, with a snapshot that is ahead of it. Receiving that
// snapshot again, or for a mirror any later one, brings the disk up to date.
#pragma once

#include "blockdev/catalog/delta.h"
#include "blockdev/catalog/images.h"
#include "blockdev/catalog/in_use_checks.h"
#include "blockdev/catalog/nameless_disks.h"
#include "blockdev/catalog/receive_target.h"
#include "blockdev/catalog/snapshot_commands.h"

namespace vdisk::blockdev {

// Thread-safe. It outlives the drafts that it returns.
class Receiver {
 public:
  Receiver(vdiskmap::Maps& maps, CatalogLocks& locks, InUseChecks& checks, OpenDisks& open,
           Images& images, NamelessDisks& nameless, SnapshotCommands& snapshots,
           GarbageBudget& budget, const ImageReader& reader)
      : maps_(maps),
        locks_(locks),
        checks_(checks),
        images_(images),
        nameless_(nameless),
        snapshots_(snapshots),
        budget_(budget),
        targets_(maps, checks, open, images, reader) {}

  // Returns a draft with the delta's size and its base's content. Publishing the draft gives the
  // disk `name` the snapshot and its content. Both steps refuse a disk that is attached, or that
  // has changes of its own.
  Result<std::unique_ptr<Draft>> receive(const std::string& name, const Delta& delta,
                                         ReceiveMode mode);

 private:
  Status publish_new_disk(const std::string& name, const Delta& delta, ReceiveMode mode,
                          Disk& filled, vdiskmap::DiskId id);
  Status publish_changes(const std::string& name, vdiskmap::DiskId target_id, const Delta& delta,
                         ReceiveMode mode, Disk& filled);
  Status drop_superseded(vdiskmap::DiskId id, const Delta& delta);

  vdiskmap::Maps& maps_;
  CatalogLocks& locks_;
  InUseChecks& checks_;
  Images& images_;
  NamelessDisks& nameless_;
  SnapshotCommands& snapshots_;
  GarbageBudget& budget_;
  ReceiveTargets targets_;
};

}  // namespace vdisk::blockdev
