#include "blockdev/ownership.h"

namespace vdisk::blockdev {
namespace {

Held held_by(const vdiskmap::DiskContent& content) {
  Held held{content.root, {}};
  for (const vdiskmap::JournalGroup& part : content.journal) held.journal.push_back(part.group);
  return held;
}

}  // namespace

Ownership::Ownership(vdiskmap::DiskCatalog& catalog, Holds& holds,
                     const vdiskmap::DiskRecord& taken)
    : catalog_(catalog),
      holds_(holds),
      disk_(taken.id),
      epoch_(taken.epoch),
      content_(taken.content) {
  pins_.emplace_back(holds_, held_by(content_));
}

vdiskmap::DiskContent Ownership::content() {
  const std::lock_guard lock(mutex_);
  return content_;
}

Status Ownership::commit(const std::function<void(vdiskmap::DiskContent&)>& change) {
  const std::lock_guard lock(mutex_);
  vdiskmap::DiskContent changed = content_;
  change(changed);
  // A store that refuses changes has not stored this one.
  VDISK_TRY(catalog_.health());
  pins_.emplace_back(holds_, held_by(changed));
  Status committed = catalog_.commit(disk_, epoch_, changed);
  in_doubt_ = !committed;
  if (!committed) return committed;
  content_ = std::move(changed);
  pins_.erase(pins_.begin(), std::prev(pins_.end()));
  return {};
}

Status Ownership::settle() {
  return in_doubt_ ? commit([](const vdiskmap::DiskContent&) {}) : Status();
}

}  // namespace vdisk::blockdev
