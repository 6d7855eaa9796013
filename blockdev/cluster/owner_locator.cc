#include "blockdev/cluster/owner_locator.h"

#include "base/text.h"

namespace vdisk::blockdev {

using namespace std::chrono_literals;
using vdiskmap::DiskId;

Result<OwnerLocator::Location> OwnerLocator::locate(DiskId disk, Takeover takeover) {
  Location found{VDISK_TRY(catalog_.get(disk))};
  const NodeId owner = found.record.owner;
  if (found.record.tenure == vdiskmap::Tenure::kFree || owner == directory_.self()) return found;
  const auto epoch = call_peer(directory_.peers(), owner, calls::Locate{{}, disk});
  if (!epoch &&
      directory_.is_absent(owner, takeover == Takeover::kIfAbandoned ? absence_ : kPresumedDead))
    return found;
  if (!epoch) return fail(Code::kUnavailable, "{}", epoch.error().message);
  // An owner that answers with an earlier epoch has been fenced, and has yet to find that out.
  if (*epoch > found.record.epoch) return fail(Code::kUnavailable, "the disk is changing hands");
  found.is_in_use = *epoch == found.record.epoch;
  return found;
}

Result<vdiskmap::DiskRecord> OwnerLocator::wait_until_free(DiskId disk, Takeover takeover) {
  bool has_asked = false;
  for (const auto deadline = clock_.since_boot() + patience_;;) {
    const auto found = locate(disk, takeover);
    if (found && !found->is_in_use) return found->record;
    if (!found && !found.is(Code::kUnavailable)) return Failure(found.error());
    Status outcome = found ? fail(Code::kBusy, "node {} is using it",
                                  quote(directory_.name_of(found->record.owner)))
                           : fail(Code::kBusy, "{}", found.error().message);
    const bool may_ask = takeover == Takeover::kForce ||
                         (takeover == Takeover::kAskOnce && !std::exchange(has_asked, true));
    if (!may_ask || clock_.since_boot() >= deadline) return Failure(outcome.error());
    if (!found || !call_peer(directory_.peers(), found->record.owner, calls::HandOver{{}, disk}))
      clock_.sleep(20ms);
  }
}

}  // namespace vdisk::blockdev
