// Orders the commands that this node runs on one disk, from looking the disk up to acting on it. So
// nothing is attached to a disk while it is being deleted or rolled back.
//
// A command waits only for commands on the same disks or names. One that waits for a slow drive, or
// for another node to hand a disk over, holds up no other disk. Reads and writes take no lock here.
// Commands on different nodes are ordered by the catalog's CAS operations, and not by these locks.
//
// Lock order: a command takes its names in their order, and then its disks in the order of their
// ids. It keeps each while it waits for the next, so commands on one disk cannot starve a command
// on several. It has one CatalogLock at a time.
#pragma once

#include <functional>
#include <set>
#include <string>

#include "base/mutex.h"
#include "blockdev/catalog/lookup.h"

namespace vdisk::blockdev {

class CatalogLocks;

// Holds some names and disks until it is destroyed.
class [[nodiscard]] CatalogLock {
 public:
  CatalogLock(CatalogLock&& other) noexcept;
  ~CatalogLock();

  // Looks up a disk or snapshot whose name is locked. It finds only a disk that is locked too.
  Result<CatalogEntry> find(const vdiskmap::Ref& ref) const;
  Result<vdiskmap::DiskRecord> find_disk(const std::string& name) const;
  // Looks up a disk that is locked by its id.
  Result<vdiskmap::DiskRecord> find_disk(vdiskmap::DiskId id) const;
  bool has_name(const std::string& name) const { return names_.contains(name); }

 private:
  friend class CatalogLocks;
  explicit CatalogLock(CatalogLocks& locks) : locks_(&locks) {}

  CatalogLocks* locks_;  // Null once the lock has been moved from.
  std::set<std::string> names_;
  std::set<vdiskmap::DiskId> disks_;
  bool has_all_ = false;
};

// Thread-safe. It outlives its locks.
class CatalogLocks {
 public:
  struct Locked {
    CatalogLock lock;
    CatalogEntry entry;
  };

  explicit CatalogLocks(vdiskmap::Maps& maps) : maps_(maps) {}

  // Locks the names, whether or not they are in use, and the disks that have them.
  Result<CatalogLock> lock_names(std::set<std::string> names);
  // Locks the disk that `target` names, and looks the disk or snapshot up.
  Result<Locked> lock_and_find(const Target& target);
  // Locks the disk. If it has to wait for that, it first calls `before_waiting`.
  CatalogLock lock_disk(vdiskmap::DiskId id, const std::function<void()>& before_waiting);
  // Waits for every command to end, and keeps new ones from starting.
  CatalogLock lock_all();

 private:
  friend class CatalogLock;

  CatalogLock begin_command(std::set<std::string> names);
  void add_disks(CatalogLock& to, std::set<vdiskmap::DiskId> disks);
  void release(const CatalogLock& held);

  vdiskmap::Maps& maps_;
  Mutex mutex_;
  CondVar released_;
  std::set<std::string> names_ VDISK_GUARDED_BY(mutex_);
  std::set<vdiskmap::DiskId> disks_ VDISK_GUARDED_BY(mutex_);
  size_t commands_ VDISK_GUARDED_BY(mutex_) = 0;
  bool is_all_wanted_ VDISK_GUARDED_BY(mutex_) = false;  // lock_all() has the locks, or is waiting.
};

}  // namespace vdisk::blockdev
