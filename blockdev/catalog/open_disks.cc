#include "blockdev/catalog/open_disks.h"

namespace vdisk::blockdev {

using vdiskmap::DiskId;

OpenDisks::Lease::Lease(OpenDisks& owner, DiskId id) : owner_(owner), id_(id) {
  std::unique_lock lock(owner_.mutex_);
  owner_.changed_.wait(lock, [&] {
    const auto found = owner_.entries_.find(id);
    return found == owner_.entries_.end() || found->second.is_staying();
  });
  entry_ = &owner_.acquire_locked(id);
  ++entry_->leases_ever;
}

OpenDisks::Lease::~Lease() { owner_.release(id_, *entry_); }

Disk* OpenDisks::Lease::disk_if_open() { return entry_->disk; }

Result<Disk*> OpenDisks::Lease::disk(Want want) {
  if (Disk* open = entry_->disk) return open;
  const std::lock_guard lock(entry_->opening);
  if (!entry_->owned) {
    entry_->is_opening = true;
    auto opened = Disk::open(owner_.context_, id_, want, owner_.journal_limit_);
    const std::lock_guard noting(owner_.mutex_);
    entry_->is_opening = false;
    owner_.failures_.erase(id_);
    const bool may_pass = owner_.context_.others.exist() &&
                          (opened.is(Code::kBusy) || opened.is(Code::kUnavailable) ||
                           opened.is(Code::kUnknownOutcome));
    if (!opened && !may_pass && !opened.is(Code::kExhausted))
      owner_.failures_.emplace(id_, opened.error());
    entry_->owned = VDISK_TRY(std::move(opened));
    entry_->disk = entry_->owned.get();
  }
  return entry_->owned.get();
}

OpenDisks::Attachment::Attachment(OpenDisks& owner, DiskId id, const vdiskmap::Ref& ref)
    : owner_(owner), key_(id, ref.snapshot) {
  const std::lock_guard lock(owner_.mutex_);
  ++owner_.attachments_[key_];
  name_ = owner_.attached_names_.emplace(ref.disk, key_);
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
  Status closed;
  for (uint64_t closed_at = 0; entry.leases == 1 && closed_at != entry.leases_ever;) {
    closed_at = entry.leases_ever;
    lock.unlock();
    Disk* const disk = entry.disk;
    closed = disk != nullptr ? disk->close() : Status();
    if (!closed) {
      context_.log("a disk will be recovered at its next use: " + closed.error().message);
    }
    lock.lock();
  }
  if (--entry.leases > 0) return;
  if (Disk* const disk = entry.disk; disk != nullptr && closed && context_.others.exist()) {
    entry.is_leaving = true;
    const NodeId heir = entry.heir.value_or(NodeId());
    lock.unlock();
    best_effort(disk->release(heir));  // Or else the next owner waits out the lease.
    lock.lock();
  }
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
  return std::any_of(first, end, [&](const auto& entry) { return entry.second.first != except; });
}

std::vector<Others::Attached> OpenDisks::list_attachments() {
  const std::lock_guard lock(mutex_);
  std::vector<Others::Attached> all;
  for (const auto& [name, image] : attached_names_)
    all.push_back({{}, image.first, image.second, name});
  return all;
}

std::unique_ptr<OpenDisks::Lease> OpenDisks::lease_if_open(DiskId id) {
  const std::lock_guard lock(mutex_);
  const auto found = entries_.find(id);
  if (found == entries_.end() || found->second.disk == nullptr || !found->second.is_staying())
    return nullptr;
  ++found->second.leases_ever;
  return std::unique_ptr<Lease>(new Lease(*this, id, acquire_locked(id)));
}

Result<std::optional<vdiskmap::Epoch>> OpenDisks::epoch_of(DiskId id) {
  const std::lock_guard lock(mutex_);
  const auto found = entries_.find(id);
  if (found == entries_.end()) return std::nullopt;
  if (found->second.is_opening || !found->second.is_staying())
    return fail(Code::kBusy, "the disk is changing hands");
  const Disk* const disk = found->second.disk;
  return disk != nullptr ? std::optional(disk->epoch()) : std::nullopt;
}

Status OpenDisks::hand_over(DiskId id, NodeId heir, const std::function<void()>& let_go) {
  std::unique_lock lock(mutex_);
  const auto is_gone = [&] { return !entries_.contains(id) || entries_.at(id).heir != heir; };
  if (!entries_.contains(id) || !entries_.at(id).is_staying())
    return fail(Code::kBusy, "the disk is changing hands");
  entries_.at(id).heir = heir;
  for (int tries = 0; tries < 10; ++tries) {
    lock.unlock();
    let_go();
    lock.lock();
    if (changed_.wait_for(lock, std::chrono::milliseconds(20), is_gone)) return {};
  }
  entries_.at(id).heir.reset();
  changed_.notify_all();
  return fail(Code::kBusy, "a command is using the disk");
}

void OpenDisks::checkpoint_all(bool seal) {
  for_each([&](DiskId, Disk& disk) { best_effort(seal ? disk.close() : disk.checkpoint()); });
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
    if (!next->second.is_staying()) continue;
    Entry& entry = acquire_locked(id);
    lock.unlock();
    if (Disk* const disk = entry.disk) visit(id, *disk);
    release(id, entry);
  }
}

}  // namespace vdisk::blockdev
