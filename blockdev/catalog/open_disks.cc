#include "blockdev/catalog/open_disks.h"

#include "blockdev/catalog/worker_pool.h"

namespace vdisk::blockdev {

using vdiskmap::DiskId;

OpenDisks::Handle::Handle(OpenDisks& disks, DiskId id) : disks_(disks), id_(id) {
  MutexLock lock(disks_.mutex_);
  disks_.changed_.wait(lock, [&]() VDISK_REQUIRES(disks_.mutex_) {
    const auto found = disks_.entries_.find(id);
    return found == disks_.entries_.end() || found->second.is_staying();
  });
  entry_ = &disks_.acquire_locked(id);
  ++entry_->handles_ever;
}

OpenDisks::Handle::~Handle() { disks_.release(id_, *entry_); }

Disk* OpenDisks::Handle::disk_if_open() { return entry_->disk; }

Result<Disk*> OpenDisks::Handle::disk(Takeover takeover) {
  Disk* const disk = VDISK_TRY(open(takeover, LeaseWait::kNow));
  disk->lease().await_exclusive();  // Another handle may have opened the disk with take().
  return disk;
}

Result<Disk*> OpenDisks::Handle::open(Takeover takeover, LeaseWait wait) {
  if (Disk* open = entry_->disk) return open;
  const MutexLock lock(entry_->opening);
  if (!entry_->owned) {
    entry_->is_opening = true;
    auto opened = disks_.open(id_, takeover, wait);
    const MutexLock noting(disks_.mutex_);
    entry_->is_opening = false;
    disks_.failures_.erase(id_);
    if (!opened && !disks_.owners_.is_transient(opened.error()))
      disks_.failures_.emplace(id_, opened.error());
    entry_->owned = VDISK_TRY(std::move(opened));
    entry_->disk = entry_->owned.get();
  }
  return entry_->owned.get();
}

OpenDisks::OpenDisks(const Disk::Dependencies& dependencies, OwnerProtocol& owners, Log log)
    : dependencies_(dependencies), owners_(owners), log_(std::move(log)) {}

Result<std::unique_ptr<Disk>> OpenDisks::open(DiskId id, Takeover takeover, LeaseWait wait) {
  std::unique_ptr<Disk> disk;
  const auto recover = [&](const ReadGuard& guard, const vdiskmap::DiskRecord& record,
                           const MakeOwnerLease& make_lease) -> Status {
    disk = VDISK_TRY(Disk::recover(dependencies_, guard, record, make_lease, shared_));
    return {};
  };
  VDISK_TRY(owners_.take(id, takeover, wait, recover));
  return disk;
}

OpenDisks::Entry& OpenDisks::acquire_locked(DiskId id) {
  Entry& entry = entries_[id];
  ++entry.handles;
  return entry;
}

void OpenDisks::release(DiskId id, Entry& entry) {
  MutexLock lock(mutex_);
  // Somebody may take a handle, write and leave while the disk is being closed. It is then closed
  // once more.
  Status closed;
  for (uint64_t closed_at = 0; entry.handles == 1 && closed_at != entry.handles_ever;) {
    closed_at = entry.handles_ever;
    lock.unlock();
    Disk* const disk = entry.disk;
    closed = disk != nullptr ? disk->close() : Status();
    if (!closed) log_("a disk will be recovered at its next use: " + closed.error().message);
    lock.lock();
  }
  if (--entry.handles > 0) return;
  if (Disk* const disk = entry.disk; disk != nullptr && closed) {
    entry.is_releasing = true;
    const NodeId successor = entry.successor.value_or(NodeId());
    lock.unlock();
    // If this fails, the next owner waits for the lease to expire.
    best_effort(disk->lease().release(successor));
    lock.lock();
  }
  entries_.erase(id);
  changed_.notify_all();
}

bool OpenDisks::is_in_use(DiskId id) {
  const MutexLock lock(mutex_);
  return entries_.contains(id);
}

void OpenDisks::wait_closed(DiskId id) {
  MutexLock lock(mutex_);
  while (entries_.contains(id)) changed_.wait(lock);
}

std::unique_ptr<OpenDisks::Handle> OpenDisks::handle_if_open(DiskId id) {
  const MutexLock lock(mutex_);
  const auto found = entries_.find(id);
  if (found == entries_.end() || found->second.disk == nullptr || !found->second.is_staying())
    return nullptr;
  ++found->second.handles_ever;
  return std::unique_ptr<Handle>(new Handle(*this, id, acquire_locked(id)));
}

Result<std::optional<vdiskmap::Epoch>> OpenDisks::epoch_of(DiskId id) {
  const MutexLock lock(mutex_);
  const auto found = entries_.find(id);
  if (found == entries_.end()) return std::nullopt;
  if (found->second.is_opening || !found->second.is_staying())
    return fail(Code::kBusy, "the disk is changing hands");
  const Disk* const disk = found->second.disk;
  return disk != nullptr ? std::optional(disk->epoch()) : std::nullopt;
}

Status OpenDisks::hand_over(DiskId id, NodeId successor,
                            const std::function<void()>& drop_handles) {
  MutexLock lock(mutex_);
  const auto is_gone = [&]() VDISK_REQUIRES(mutex_) {
    return !entries_.contains(id) || entries_.at(id).successor != successor;
  };
  if (!entries_.contains(id) || !entries_.at(id).is_staying())
    return fail(Code::kBusy, "the disk is changing hands");
  entries_.at(id).successor = successor;
  for (int tries = 0; tries < 10; ++tries) {
    lock.unlock();
    drop_handles();
    lock.lock();
    if (dependencies_.clock.wait_for(changed_, lock, std::chrono::milliseconds(20), is_gone))
      return {};
  }
  entries_.at(id).successor.reset();
  changed_.notify_all();
  return fail(Code::kBusy, "a command is using the disk");
}

bool OpenDisks::visit(DiskId id, const std::function<void(Disk&)>& use) {
  MutexLock lock(mutex_);
  const auto found = entries_.find(id);
  if (found == entries_.end() || found->second.disk == nullptr || !found->second.is_staying())
    return false;
  Entry& entry = acquire_locked(id);
  lock.unlock();
  use(*entry.disk);
  release(id, entry);
  return true;
}

std::optional<DiskId> OpenDisks::visit_next(DiskId after,
                                            const std::function<void(DiskId, Disk&)>& use) {
  for (DiskId id = after;;) {
    MutexLock lock(mutex_);
    auto next = entries_.upper_bound(id);
    while (next != entries_.end() && next->second.disk == nullptr) ++next;
    if (next == entries_.end()) return std::nullopt;
    id = next->first;
    lock.unlock();
    if (visit(id, [&](Disk& disk) { use(id, disk); })) return id;
  }
}

void OpenDisks::for_each(const std::function<void(DiskId, Disk&)>& use) {
  for (std::optional<DiskId> id = DiskId(); id;) id = visit_next(*id, use);
}

// A disk has no handle while it waits for a thread, so it can be closed or handed over meanwhile.
Status OpenDisks::try_checkpoint_all(bool seal) {
  std::vector<DiskId> ids;
  for_each([&](DiskId id, Disk& disk) {
    if (seal ? disk.has_journal() : disk.has_backlog()) ids.push_back(id);
  });
  std::vector<Status> outcomes(ids.size());
  WorkerPool workers(ids.size() > 1 ? options().checkpoint_threads : 0);
  for (size_t i = 0; i < ids.size(); ++i) {
    workers.add([&, i] {
      visit(ids[i], [&](Disk& disk) { outcomes[i] = seal ? disk.close() : disk.checkpoint(); });
    });
  }
  workers.wait_until_idle();
  for (Status& outcome : outcomes) VDISK_TRY(std::move(outcome));
  return {};
}

std::map<DiskId, Error> OpenDisks::failures() {
  const MutexLock lock(mutex_);
  return failures_;
}

void OpenDisks::forget_failure(DiskId id) {
  const MutexLock lock(mutex_);
  failures_.erase(id);
}

}  // namespace vdisk::blockdev
