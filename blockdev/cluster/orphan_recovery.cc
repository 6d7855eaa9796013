#include "blockdev/cluster/orphan_recovery.h"

namespace vdisk::blockdev {

Status recover_orphaned_disks(vdiskmap::DiskCatalog& catalog, Disks& disks,
                              NodeDirectory& directory, std::chrono::milliseconds absence) {
  std::map<NodeId, bool> is_gone;
  const auto has_owner_left = [&](const vdiskmap::DiskRecord& disk) {
    if (disk.owner == directory.self()) return !disks.open.is_in_use(disk.id);
    if (!is_gone.contains(disk.owner))
      is_gone[disk.owner] = directory.is_absent(disk.owner, absence);
    return is_gone[disk.owner];
  };
  return catalog.for_each([&](const vdiskmap::DiskRecord& disk) {
    const bool is_closed = disk.tenure == vdiskmap::Tenure::kFree && disk.content.journal.empty();
    if (is_closed || !has_owner_left(disk)) return Status();
    if (!disk.name.empty()) {
      // Opening the disk recovers it. If that fails, status tells why.
      best_effort(disks.access.with_disk(disk.id, [](Disk&) { return Status(); }));
    } else if (disk.owner != directory.self() &&
               directory.node_states().find(disk.owner) == nullptr) {
      best_effort(disks.nameless.discard(disk.id));
    }
    return Status();
  });
}

}  // namespace vdisk::blockdev
