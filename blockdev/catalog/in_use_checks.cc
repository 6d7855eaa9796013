#include "blockdev/catalog/in_use_checks.h"

#include <algorithm>

#include "base/text.h"

namespace vdisk::blockdev {

using vdiskmap::DiskId;
using vdiskmap::Ref;

// Clients reconnect by name, so one whose disk was renamed must not find another in its place.
Status InUseChecks::check_name_free(const CatalogLock& lock, const std::string& name,
                                    DiskId taker) {
  VDISK_CHECK(lock.has_name(name));
  VDISK_TRY(maps_.disks.check_free(name));
  const auto is_known = [&](const AttachmentInfo& other) {
    return other.known_as == name && other.disk != taker;
  };
  if (!attachments_.is_known_as(name, taker) &&
      std::ranges::none_of(owners_.remote_attachments(), is_known))
    return {};
  return fail(
      Code::kBusy,
      "a renamed disk is still attached as {}; stop what is using it, or choose another name",
      quote(name));
}

// A client that has just left may not have been noticed yet, so this waits a moment before it
// refuses.
Result<CatalogLock> InUseChecks::lock_detached(const Ref& ref, bool with_snapshots,
                                               std::set<std::string> more_names) {
  const auto scope = with_snapshots ? std::nullopt : std::optional(ref.snapshot);
  attachments_.wait_detached(VDISK_TRY(find_by_name(maps_, ref)).disk.id, scope,
                             std::chrono::seconds(1));
  more_names.insert(ref.disk);
  CatalogLock lock = VDISK_TRY(locks_.lock_names(std::move(more_names)));
  const DiskId id = VDISK_TRY(lock.find(ref)).disk.id;
  if (!attachments_.wait_detached(id, scope, {})) {
    return fail(Code::kBusy, "{}{} is attached; stop what is using it, then try again",
                quote(ref.text()), with_snapshots ? " or one of its snapshots" : "");
  }
  VDISK_TRY(check_detached_elsewhere(id, ref, with_snapshots));
  if (ref.is_snapshot()) return lock;
  open_.wait_closed(id);
  if (VDISK_TRY(maps_.disks.get(id)).tenure != vdiskmap::Tenure::kFree) {
    // Opening the disk here ensures that its last owner has closed it, or has been fenced and has
    // had the time to find that out.
    const auto taken = OpenDisks::Handle(open_, id).disk(Takeover::kForce);
    if (taken.is(Code::kBusy)) return fail_in(quote(ref.text()), taken.error());
  }
  return lock;
}

Status InUseChecks::check_detached_elsewhere(DiskId id, const Ref& ref, bool with_snapshots) {
  for (int tries = 20;; --tries, clock_.sleep(std::chrono::milliseconds(50))) {
    const std::vector<AttachmentInfo> all = owners_.remote_attachments();
    const auto found = std::ranges::find_if(all, [&](const AttachmentInfo& other) {
      return other.disk == id && (with_snapshots || other.snapshot == ref.snapshot);
    });
    if (found == all.end()) return {};
    if (tries > 0) continue;
    return fail(Code::kBusy, "{}{} is attached on node {}; stop what is using it, then try again",
                quote(ref.text()), with_snapshots ? " or one of its snapshots" : "",
                quote(owners_.name_of(found->node)));
  }
}

Status InUseChecks::check_not_open_elsewhere(const vdiskmap::DiskRecord& disk) {
  if (disk.tenure == vdiskmap::Tenure::kFree || disk.owner == owners_.self()) return {};
  return fail(Code::kBusy, "node {} has disk {} open; try again",
              quote(owners_.name_of(disk.owner)), quote(disk.name));
}

}  // namespace vdisk::blockdev
