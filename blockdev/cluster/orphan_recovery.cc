#include "blockdev/cluster/orphan_recovery.h"

#include <algorithm>

namespace vdisk::blockdev {
namespace {

// All the nodes that are up find the same orphans. Each starts at another part of the list, so
// nodes that recover at the same time share the work, and seldom want the same disk.
void start_at_own_share(std::vector<vdiskmap::DiskId>& orphans, const NodeStates& node_states) {
  size_t up = 1;
  size_t before = 0;
  for (const NodeState& node : node_states.nodes) {
    if (!node.is_up || node.id == node_states.self) continue;
    ++up;
    before += node.id < node_states.self ? 1 : 0;
  }
  std::ranges::rotate(orphans,
                      orphans.begin() + static_cast<ptrdiff_t>(orphans.size() * before / up));
}

}  // namespace

Status recover_orphaned_disks(vdiskmap::DiskCatalog& catalog, Disks& disks,
                              NodeDirectory& directory, std::chrono::milliseconds absence) {
  std::map<NodeId, bool> is_gone;
  const auto has_owner_left = [&](const vdiskmap::DiskRecord& disk) {
    if (disk.owner == directory.self()) return !disks.open.is_in_use(disk.id);
    if (!is_gone.contains(disk.owner))
      is_gone[disk.owner] = directory.is_absent(disk.owner, absence);
    return is_gone[disk.owner];
  };
  std::vector<vdiskmap::DiskId> orphans;
  Status listed = catalog.for_each([&](const vdiskmap::DiskRecord& disk) {
    const bool is_closed = disk.tenure == vdiskmap::Tenure::kFree && disk.content.journal.empty();
    if (is_closed || !has_owner_left(disk)) return Status();
    if (!disk.name.empty()) {
      orphans.push_back(disk.id);
    } else if (disk.owner != directory.self() &&
               directory.node_states().find(disk.owner) == nullptr) {
      best_effort(disks.nameless.discard(disk.id));
    }
    return Status();
  });
  start_at_own_share(orphans, directory.node_states());
  disks.access.recover(orphans);  // If a disk does not open, status tells why.
  return listed;
}

}  // namespace vdisk::blockdev
