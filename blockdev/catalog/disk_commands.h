#pragma once

#include "blockdev/catalog/images.h"
#include "blockdev/catalog/in_use_checks.h"
#include "blockdev/catalog/nameless_disks.h"
#include "blockdev/catalog/validation.h"

namespace vdisk::blockdev {

// The commands that make, change and delete whole disks. A `ref` is DISK or DISK@SNAP. Thread-safe.
class DiskCommands {
 public:
  DiskCommands(vdiskmap::Maps& maps, CatalogLocks& locks, InUseChecks& checks, OpenDisks& open,
               Images& images, NamelessDisks& nameless, GarbageBudget& budget)
      : maps_(maps),
        locks_(locks),
        checks_(checks),
        open_(open),
        images_(images),
        nameless_(nameless),
        budget_(budget) {}

  Status create(const std::string& name, uint64_t size);
  // Begins an import. The disk gets `name` when the draft is published.
  Result<std::unique_ptr<Draft>> draft(const std::string& name);
  Status clone(const std::string& ref, const std::string& name);
  // Clones a disk whose journal cannot be replayed, as it was at its last checkpoint.
  Status salvage(const std::string& source, const std::string& name);

  Status resize(const std::string& name, uint64_t size, bool allow_shrink);
  Status rename(const std::string& name, const std::string& new_name);
  // Gives a disk the content of one of its snapshots. `ref` is DISK@SNAP.
  Status rollback(const std::string& ref);
  // Deletes a disk or a snapshot.
  Status remove(const std::string& ref, bool with_snapshots);

 private:
  vdiskmap::Maps& maps_;
  CatalogLocks& locks_;
  InUseChecks& checks_;
  OpenDisks& open_;
  Images& images_;
  NamelessDisks& nameless_;
  GarbageBudget& budget_;
};

}  // namespace vdisk::blockdev
