#include "blockdev/open_disks.h"

namespace vdisk::blockdev {

using vdiskmap::DiskId;

OpenDisks::Lease::Lease(OpenDisks& owner, DiskId id) : owner_(owner), id_(id) {
  const std::lock_guard lock(owner_.mutex_);
  entry_ = &owner_.acquire_locked(id);
  ++entry_->leases_ever;
}

OpenDisks::Lease::~Lease() { owner_.release(id_, *entry_); }

Disk* OpenDisks::Lease::disk_if_open() { return entry_->disk; }

Result<Disk*> OpenDisks::Lease::disk() {
  if (Disk* open = entry_->disk) return open;
  const std::lock_guard lock(entry_->opening);
  if (!entry_->owned) {
    auto opened = Disk::open(owner_.context_, id_, owner_.journal_limit_);
    const std::lock_guard noting(owner_.mutex_);
    owner_.failures_.erase(id_);
    if (!opened) owner_.failures_.emplace(id_, opened.error());
    entry_->owned = VDISK_TRY(std::move(opened));
    entry_->disk = entry_->owned.get();
  }
  return entry_->owned.get();
}

OpenDisks::Attachment::Attachment(OpenDisks& owner, DiskId id, const vdiskmap::Ref& ref)
    : owner_(owner), key_(id, ref.snapshot) {
  const std::lock_guard lock(owner_.mutex_);
  ++owner_.attachments_[key_];
  name_ = owner_.attached_names_.emplace(ref.disk, id);
}

OpenDisks::Attachment::~Attachment() {
  const std::lock_guard lock(owner_.mutex_);
  if (--owner_.attachments_[key_] == 0) owner_.attachments_.erase(key_);
  owner_.attached_names_.erase(name_);
  owner_.changed_.notify_all();
}

OpenDisks::OpenDisks(const Context& context)
    : context_(context), journal_limit_(context.options.checkpoint_records) {}

OpenDisks::Entry& OpenDisks::acquire_locked(DiskId id) {
  Entry& entry = entries_[id];
  ++entry.leases;
  share_journal_limit_locked();
  return entry;
}

void OpenDisks::release(DiskId id, Entry& entry) {
  std::unique_lock lock(mutex_);
  // Someone may take a lease, write and leave while the disk is being closed.
  for (uint64_t closed_at = 0; entry.leases == 1 && closed_at != entry.leases_ever;) {
    closed_at = entry.leases_ever;
    lock.unlock();
    Disk* const disk = entry.disk;
    if (const Status closed = disk != nullptr ? disk->close() : Status(); !closed) {
      context_.log("a disk will be recovered at its next use: " + closed.error().message);
    }
    lock.lock();
  }
  if (--entry.leases > 0) return;
  entries_.erase(id);
  share_journal_limit_locked();
  changed_.notify_all();
}

void OpenDisks::share_journal_limit_locked() {
  const Options& options = context_.options;
  const uint64_t share = options.all_checkpoint_records / std::max<size_t>(entries_.size(), 1);
  journal_limit_ = std::clamp<uint64_t>(share, 1, options.checkpoint_records);
}

size_t OpenDisks::attachments(DiskId id, const std::string& snapshot) {
  const std::lock_guard lock(mutex_);
  const auto found = attachments_.find({id, snapshot});
  return found == attachments_.end() ? 0 : found->second;
}

size_t OpenDisks::all_attachments() {
  const std::lock_guard lock(mutex_);
  size_t total = 0;
  for (const auto& [key, count] : attachments_) total += count;
  return total;
}

bool OpenDisks::is_leased(DiskId id) {
  const std::lock_guard lock(mutex_);
  return entries_.contains(id);
}

bool OpenDisks::is_known_as(const std::string& name, DiskId except) {
  const std::lock_guard lock(mutex_);
  const auto [first, end] = attached_names_.equal_range(name);
  return std::any_of(first, end, [&](const auto& entry) { return entry.second != except; });
}

std::map<DiskId, Error> OpenDisks::failures() {
  const std::lock_guard lock(mutex_);
  return failures_;
}

void OpenDisks::forget_failure(DiskId id) {
  const std::lock_guard lock(mutex_);
  failures_.erase(id);
}

bool OpenDisks::wait_detached(DiskId id, const std::optional<std::string>& snapshot,
                              std::chrono::milliseconds patience) {
  std::unique_lock lock(mutex_);
  return changed_.wait_for(lock, patience, [&] {
    if (snapshot) return !attachments_.contains({id, *snapshot});
    const auto first = attachments_.lower_bound({id, ""});
    return first == attachments_.end() || first->first.first != id;
  });
}

void OpenDisks::wait_closed(DiskId id) {
  std::unique_lock lock(mutex_);
  changed_.wait(lock, [&] { return !entries_.contains(id); });
}

void OpenDisks::for_each(const std::function<void(DiskId, Disk&)>& visit) {
  for (DiskId id;;) {
    std::unique_lock lock(mutex_);
    const auto next = entries_.upper_bound(id);
    if (next == entries_.end()) return;
    id = next->first;
    Entry& entry = acquire_locked(id);
    lock.unlock();
    if (Disk* const disk = entry.disk) visit(id, *disk);
    release(id, entry);
  }
}

}  // namespace vdisk::blockdev
