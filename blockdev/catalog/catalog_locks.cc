#include "blockdev/catalog/catalog_locks.h"

namespace vdisk::blockdev {

CatalogLock::CatalogLock(CatalogLock&& other) noexcept
    : locks_(std::exchange(other.locks_, nullptr)),
      names_(std::move(other.names_)),
      disks_(std::move(other.disks_)),
      has_all_(other.has_all_) {}

CatalogLock::~CatalogLock() {
  if (locks_ != nullptr) locks_->release(*this);
}

Result<CatalogEntry> CatalogLock::find(const vdiskmap::Ref& ref) const {
  VDISK_CHECK(has_name(ref.disk));
  CatalogEntry found = VDISK_TRY(find_by_name(locks_->maps_, ref));
  if (disks_.contains(found.disk.id)) return found;
  // Another node has given the name to this disk since the lock was taken. So there was a moment
  // during this command at which no disk had the name.
  return vdiskmap::no_such_disk(ref.disk);
}

Result<vdiskmap::DiskRecord> CatalogLock::find_disk(const std::string& name) const {
  return VDISK_TRY(find({name, ""})).disk;
}

Result<vdiskmap::DiskRecord> CatalogLock::find_disk(vdiskmap::DiskId id) const {
  VDISK_CHECK(disks_.contains(id));
  return VDISK_TRY(find_by_id(locks_->maps_, {id, "", {}})).disk;
}

Result<CatalogLock> CatalogLocks::lock_names(std::set<std::string> names) {
  CatalogLock lock = begin_command(std::move(names));
  std::set<vdiskmap::DiskId> disks;
  for (const std::string& name : lock.names_) {
    const auto disk = maps_.disks.find(name);
    if (!disk && !disk.is(Code::kNotFound)) return Failure(disk.error());
    if (disk) disks.insert(disk->id);
  }
  add_disks(lock, std::move(disks));
  return lock;
}

Result<CatalogLocks::Locked> CatalogLocks::lock_and_find(const Target& target) {
  if (const auto* text = std::get_if<std::string>(&target)) {
    const vdiskmap::Ref ref = VDISK_TRY(vdiskmap::Ref::parse(*text));
    CatalogLock lock = VDISK_TRY(lock_names({ref.disk}));
    CatalogEntry entry = VDISK_TRY(lock.find(ref));
    return Locked{std::move(lock), std::move(entry)};
  }
  const auto& id = std::get<ImageId>(target);
  CatalogLock lock = begin_command({});
  add_disks(lock, {id.disk});
  CatalogEntry entry = VDISK_TRY(find_by_id(maps_, id));
  return Locked{std::move(lock), std::move(entry)};
}

CatalogLock CatalogLocks::lock_disk(vdiskmap::DiskId id,
                                    const std::function<void()>& before_waiting) {
  if (const MutexLock lock(mutex_); !is_all_wanted_ && disks_.insert(id).second) {
    ++commands_;
    CatalogLock taken(*this);
    taken.disks_ = {id};
    return taken;
  }
  before_waiting();
  CatalogLock awaited = begin_command({});
  add_disks(awaited, {id});
  return awaited;
}

CatalogLock CatalogLocks::lock_all() {
  MutexLock lock(mutex_);
  while (is_all_wanted_) released_.wait(lock);
  is_all_wanted_ = true;
  while (commands_ > 0) released_.wait(lock);
  CatalogLock all(*this);
  all.has_all_ = true;
  return all;
}

CatalogLock CatalogLocks::begin_command(std::set<std::string> names) {
  MutexLock lock(mutex_);
  while (is_all_wanted_) released_.wait(lock);
  ++commands_;
  for (const std::string& name : names) {
    while (!names_.insert(name).second) released_.wait(lock);
  }
  CatalogLock begun(*this);
  begun.names_ = std::move(names);
  return begun;
}

void CatalogLocks::add_disks(CatalogLock& to, std::set<vdiskmap::DiskId> disks) {
  MutexLock lock(mutex_);
  for (const vdiskmap::DiskId disk : disks) {
    while (!disks_.insert(disk).second) released_.wait(lock);
  }
  to.disks_ = std::move(disks);
}

void CatalogLocks::release(const CatalogLock& held) {
  const MutexLock lock(mutex_);
  for (const std::string& name : held.names_) names_.erase(name);
  for (const vdiskmap::DiskId disk : held.disks_) disks_.erase(disk);
  if (held.has_all_) {
    is_all_wanted_ = false;
  } else {
    --commands_;
  }
  released_.notify_all();
}

}  // namespace vdisk::blockdev
