#include "blockdev/ownership.h"

namespace vdisk::blockdev {

vdiskmap::DiskContent Ownership::content() {
  const std::lock_guard lock(mutex_);
  return content_;
}

Status Ownership::commit(const std::function<void(vdiskmap::DiskContent&)>& change) {
  const std::lock_guard lock(mutex_);
  vdiskmap::DiskContent changed = content_;
  change(changed);
  Status committed = catalog_.commit(disk_, epoch_, changed);
  in_doubt_ = !committed;
  if (committed) content_ = std::move(changed);
  return committed;
}

Status Ownership::settle() {
  return in_doubt_ ? commit([](const vdiskmap::DiskContent&) {}) : Status();
}

}  // namespace vdisk::blockdev
