#include "blockdev/catalog/attachments.h"

#include <algorithm>

namespace vdisk::blockdev {

using vdiskmap::DiskId;

class Attachments::TrackedDevice final : public Device {
 public:
  TrackedDevice(Attachments& attachments, std::unique_ptr<Device> inner, Client client)
      : attachments_(attachments),
        inner_(std::move(inner)),
        client_(std::move(client)),
        entry_(attachments.add(client_)) {}
  TrackedDevice(const TrackedDevice&) = delete;
  // The attachment ends before inner_ does, since closing the disk takes a while.
  ~TrackedDevice() override { attachments_.remove(entry_); }

  uint64_t size() override { return inner_->size(); }
  bool read_only() override { return client_.is_read_only || inner_->read_only(); }
  Status read(uint64_t offset, std::span<char> buffer) override {
    Status done =
        run(Operation::kRead, buffer.size(), [&] { return inner_->read(offset, buffer); });
    if (FailedReads::is_damage(done))
      attachments_.failed_reads_.note({client_.disk, client_.ref.snapshot, offset, buffer.size()});
    return done;
  }
  Status write(uint64_t offset, std::string_view bytes) override {
    return run(Operation::kWrite, bytes.size(),
               [&] { return client_.is_read_only ? refuse() : inner_->write(offset, bytes); });
  }
  Status zero(uint64_t offset, uint64_t length) override {
    return run(Operation::kZero, length,
               [&] { return client_.is_read_only ? refuse() : inner_->zero(offset, length); });
  }
  Status flush() override {
    return run(Operation::kFlush, 0, [&] { return inner_->flush(); });
  }
  Result<std::vector<Range>> ranges(uint64_t offset, uint64_t length) override {
    return inner_->ranges(offset, length);
  }
  Status prefetch(uint64_t offset, uint64_t length) override {
    return inner_->prefetch(offset, length);
  }

 private:
  static Status refuse() {
    return fail(Code::kReadOnly, "the disk is read-only; clone or promote it to write");
  }

  template <typename Request>
  Status run(Operation operation, uint64_t bytes, const Request& request) {
    return client_.traffic ? client_.traffic->run(operation, bytes, request) : request();
  }

  Attachments& attachments_;
  const std::unique_ptr<Device> inner_;
  const Client client_;
  const Names::iterator entry_;
};

std::unique_ptr<Device> Attachments::track(std::unique_ptr<Device> device, const Client& client) {
  return std::make_unique<TrackedDevice>(*this, std::move(device), client);
}

Attachments::Names::iterator Attachments::add(const Client& client) {
  const Key key{client.disk, client.ref.snapshot};
  const MutexLock lock(mutex_);
  ++counts_[key];
  return names_.emplace(client.ref.disk, key);
}

void Attachments::remove(Names::iterator attachment) {
  const MutexLock lock(mutex_);
  if (--counts_[attachment->second] == 0) counts_.erase(attachment->second);
  names_.erase(attachment);
  detached_.notify_all();
}

size_t Attachments::count(DiskId id, const std::string& snapshot) {
  const MutexLock lock(mutex_);
  const auto found = counts_.find({id, snapshot});
  return found == counts_.end() ? 0 : found->second;
}

size_t Attachments::count_all() {
  const MutexLock lock(mutex_);
  return names_.size();
}

std::vector<AttachmentInfo> Attachments::list() {
  const MutexLock lock(mutex_);
  std::vector<AttachmentInfo> all;
  for (const auto& [name, key] : names_) all.push_back({{}, key.first, key.second, name});
  return all;
}

bool Attachments::is_known_as(const std::string& name, DiskId except) {
  const MutexLock lock(mutex_);
  const auto [first, end] = names_.equal_range(name);
  return std::any_of(first, end, [&](const auto& entry) { return entry.second.first != except; });
}

bool Attachments::wait_detached(DiskId id, const std::optional<std::string>& snapshot,
                                std::chrono::milliseconds patience) {
  MutexLock lock(mutex_);
  return clock_.wait_for(detached_, lock, patience, [&]() VDISK_REQUIRES(mutex_) {
    if (snapshot) return !counts_.contains({id, *snapshot});
    const auto first = counts_.lower_bound({id, ""});
    return first == counts_.end() || first->first.first != id;
  });
}

}  // namespace vdisk::blockdev
