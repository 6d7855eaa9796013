#pragma once

#include <atomic>

#include "blockdev/catalog/images.h"
#include "blockdev/catalog/in_use_checks.h"

namespace vdisk::blockdev {

// Changes a disk's settings, and puts them into effect on this node. Thread-safe.
class SettingsCommand {
 public:
  SettingsCommand(vdiskmap::Maps& maps, CatalogLocks& locks, InUseChecks& checks, Images& images,
                  Traffic& traffic, GarbageBudget& budget)
      : maps_(maps),
        locks_(locks),
        checks_(checks),
        images_(images),
        traffic_(traffic),
        budget_(budget) {}

  // Turning `readonly` on or off needs the disk to be detached.
  Status set(const std::string& name, const vdiskmap::SettingsChange& change);
  // This count rises with each set() on this node.
  uint64_t changes() const { return changes_; }

 private:
  Result<std::optional<vdiskmap::SnapshotRecord>> find_unapplied(const vdiskmap::DiskRecord& copy);

  vdiskmap::Maps& maps_;
  CatalogLocks& locks_;
  InUseChecks& checks_;
  Images& images_;
  Traffic& traffic_;
  GarbageBudget& budget_;
  std::atomic<uint64_t> changes_ = 0;
};

}  // namespace vdisk::blockdev
