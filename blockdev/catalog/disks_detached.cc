// The checks of Disks that nobody, on any node, is using a disk that is about to be replaced.
#include <algorithm>

#include "base/text.h"
#include "blockdev/catalog/disks.h"

namespace vdisk::blockdev {

using vdiskmap::DiskId;
using vdiskmap::DiskRecord;
using vdiskmap::Ref;

// Takes mutex_ with `ref` detached. A client that has just left may not have been noticed yet, so
// this waits a moment before it refuses.
Result<std::unique_lock<std::mutex>> Disks::lock_detached(const Ref& ref, bool with_snapshots) {
  const auto scope = with_snapshots ? std::nullopt : std::optional(ref.snapshot);
  open_.wait_detached(VDISK_TRY(find(ref)).disk.id, scope, std::chrono::seconds(1));
  std::unique_lock lock(mutex_);
  const DiskId id = VDISK_TRY(find(ref)).disk.id;
  if (!open_.wait_detached(id, scope, {})) {
    return fail(Code::kBusy, "{}{} is attached; stop what is using it, then try again",
                quote(ref.text()), with_snapshots ? " or one of its snapshots" : "");
  }
  VDISK_TRY(check_detached_elsewhere(id, ref, with_snapshots));
  if (ref.is_snapshot()) return lock;
  open_.wait_closed(id);
  if (VDISK_TRY(context_.maps.disks.get(id)).tenure != vdiskmap::Tenure::kFree) {
    // So that its owner has stopped, or is fenced and has had time to find out.
    const auto taken = OpenDisks::Lease(open_, id).disk();
    if (taken.is(Code::kBusy)) return fail_in(quote(ref.text()), taken.error());
  }
  return lock;
}

Status Disks::check_detached_elsewhere(DiskId id, const Ref& ref, bool with_snapshots) {
  for (int tries = 20;; --tries, context_.clock.sleep(std::chrono::milliseconds(50))) {
    const std::vector<Others::Attached> all = context_.others.attachments();
    const auto found = std::ranges::find_if(all, [&](const Others::Attached& other) {
      return other.disk == id && (with_snapshots || other.snapshot == ref.snapshot);
    });
    if (found == all.end()) return {};
    if (tries > 0) continue;
    return fail(Code::kBusy, "{}{} is attached on node {}; stop what is using it, then try again",
                quote(ref.text()), with_snapshots ? " or one of its snapshots" : "",
                quote(context_.others.name_of(found->node)));
  }
}

Status Disks::check_not_held_elsewhere(const DiskRecord& disk) {
  if (disk.tenure == vdiskmap::Tenure::kFree || disk.owner == context_.node) return {};
  return fail(Code::kBusy, "node {} has disk {} open; try again",
              quote(context_.others.name_of(disk.owner)), quote(disk.name));
}

}  // namespace vdisk::blockdev
