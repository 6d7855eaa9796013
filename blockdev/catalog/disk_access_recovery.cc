// Recovers many disks at once, such as all those of a node that has died.
#include <deque>

#include "base/thread_group.h"
#include "blockdev/catalog/disk_access.h"

namespace vdisk::blockdev {
namespace {

// The disks that one thread has recovered, and that an earlier owner may still be serving. Such a
// disk cannot be released yet. Keeping it while the thread goes on makes all the waits overlap.
class AwaitingRelease {
 public:
  explicit AwaitingRelease(size_t capacity) : capacity_(capacity) {}

  // The handle's disk is open.
  void add(std::unique_ptr<OpenDisks::Handle> handle) {
    Disk& disk = *handle->disk_if_open();
    if (!disk.lease().is_exclusive()) {
      // This frees the memory of the replayed journal. If it fails, the release tries again.
      best_effort(disk.close());
      handles_.push_back(std::move(handle));
    }
    while (!handles_.empty() && (handles_.size() > capacity_ ||
                                 handles_.front()->disk_if_open()->lease().is_exclusive()))
      handles_.pop_front();
  }

  void release_all() { handles_.clear(); }

 private:
  const size_t capacity_;
  std::deque<std::unique_ptr<OpenDisks::Handle>> handles_;
};

}  // namespace

std::vector<Status> DiskAccess::recover(std::span<const vdiskmap::DiskId> ids) {
  constexpr size_t kMostAwaitingRelease = 512;
  const auto recover_one = [&](vdiskmap::DiskId id, AwaitingRelease& awaiting) -> Status {
    std::unique_ptr<OpenDisks::Handle> handle;
    {
      // The command that has the lock may be waiting for one of this thread's handles to end.
      const CatalogLock lock = locks_.lock_disk(id, [&] { awaiting.release_all(); });
      // Another node may have recovered the disk since the caller listed it.
      const vdiskmap::DiskRecord record = VDISK_TRY(lock.find_disk(id));
      if (record.tenure == vdiskmap::Tenure::kFree && record.content.journal.empty()) return {};
      handle = std::make_unique<OpenDisks::Handle>(open_, id);
    }
    VDISK_TRY(handle->take(Takeover::kIfAbandoned));
    awaiting.add(std::move(handle));
    return {};
  };
  std::vector<Status> outcomes(ids.size());
  const size_t threads = std::max<size_t>(open_.disks_at_once(), 1);
  share_jobs(ids.size(), threads, [&](JobNumbers& jobs) {
    AwaitingRelease awaiting(kMostAwaitingRelease / threads);
    while (const auto at = jobs.take()) outcomes[*at] = recover_one(ids[*at], awaiting);
  });
  return outcomes;
}

}  // namespace vdisk::blockdev
