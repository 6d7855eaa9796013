#pragma once

#include "blockdev/catalog/disk_access.h"
#include "blockdev/catalog/nameless_disks.h"
#include "blockdev/catalog/seams.h"

namespace vdisk::blockdev {

// The work on all disks that no user asks for: at a start, in the background, before a pass, and at
// a stop. Thread-safe.
class DiskMaintenance {
 public:
  enum class Seal : bool { kNo, kYes };
  struct BrokenDisk {
    std::string name;
    uint64_t size = 0;
    std::string problem;
  };

  DiskMaintenance(vdiskmap::Maps& maps, const Seams& seams, CatalogLocks& locks, OpenDisks& open,
                  DiskAccess& access, NamelessDisks& nameless, Log log)
      : maps_(maps),
        seams_(seams),
        locks_(locks),
        open_(open),
        access_(access),
        nameless_(nameless),
        log_(std::move(log)) {}

  // Finishes or undoes the commands that a crash interrupted.
  Status sweep();
  // Probes the drives, and checkpoints the disks that are due. Only one thread calls this, about
  // ten times a second.
  void tick();
  // Brings the block map of every disk on every node up to date, and may seal the journals. Returns
  // the disks that do not open. A disk that cannot be checkpointed keeps its journal, and status
  // tells why.
  std::vector<BrokenDisk> checkpoint_all(Seal seal);
  // Closes every open disk, which makes all changes so far durable. The disks stay usable.
  Status close_all();

 private:
  vdiskmap::Maps& maps_;
  const Seams seams_;
  CatalogLocks& locks_;
  OpenDisks& open_;
  DiskAccess& access_;
  NamelessDisks& nameless_;
  const Log log_;
};

}  // namespace vdisk::blockdev
