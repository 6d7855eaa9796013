#include "node/control/link.h"

#include <algorithm>

namespace vdisk::node {

using blockdev::Device;

// Passes each call to a device of the current holder. Its fields are read under the link's mutex_,
// and changed under the writer's lock, or while no other thread can reach the device.
class Link::LinkedDevice final : public Device {
 public:
  LinkedDevice(Link& link, blockdev::ImageId id) : link_(link), id_(std::move(id)) {}
  LinkedDevice(const LinkedDevice&) = delete;
  ~LinkedDevice() override {
    MutexLock turnstile(link_.turnstile_);
    const ReaderLock lock(link_.mutex_);
    turnstile.unlock();
    MutexLock listing(link_.devices_mutex_);
    link_.devices_.erase(this);
    listing.unlock();
    detach();
  }

  // The caller of the next five functions holds the link's mutex_.
  void detach() { inner_ = fail(Code::kUnavailable, "the store is out of reach"); }
  // Remembers a failed flush, and fails every later flush with it. The next holder would not know
  // that writes may have been lost.
  void flush_and_detach() {
    Status flushed = inner_ ? (*inner_)->flush() : Status();
    if (!flushed && !flushed.is(Code::kUnavailable)) synced_ = std::move(flushed);
    detach();
  }
  Status attach(Connection& connection) {
    if (!in_use_ && id_.snapshot.empty())
      in_use_ = VDISK_TRY(connection.folder().mark_in_use(id_.disk.value));
    inner_ = connection.control().attach(id_);
    return inner_ ? Status() : Failure(inner_.error());
  }
  // Whether attaching failed for a reason of the device's own, such as that its disk was deleted.
  // Such a device cannot show whether the holder is still there.
  bool has_failed() const { return !inner_ && !inner_.is(Code::kUnavailable); }
  bool has_lost_holder() { return !inner_ || (*inner_)->prefetch(0, 0).is(Code::kUnavailable); }

  uint64_t size() override {
    return use([](Device& device) { return Result<uint64_t>(device.size()); }).value_or(0);
  }
  bool read_only() override { return !id_.snapshot.empty(); }
  Status read(uint64_t offset, std::span<char> buffer) override {
    return use([&](Device& device) { return device.read(offset, buffer); });
  }
  Status write(uint64_t offset, std::string_view bytes) override {
    return use([&](Device& device) { return device.write(offset, bytes); });
  }
  Status zero(uint64_t offset, uint64_t length) override {
    return use([&](Device& device) { return device.zero(offset, length); });
  }
  Status flush() override {
    return use([&](Device& device) { return synced_ ? device.flush() : synced_; });
  }
  Result<std::vector<blockdev::Range>> ranges(uint64_t offset, uint64_t length) override {
    return use([&](Device& device) { return device.ranges(offset, length); });
  }
  Status prefetch(uint64_t offset, uint64_t length) override {
    return use([&](Device& device) { return device.prefetch(offset, length); });
  }

 private:
  template <typename Use>
  auto use(const Use& action) -> std::invoke_result_t<Use, Device&> {
    return link_.call([&](Control&) -> std::invoke_result_t<Use, Device&> {
      if (!inner_) return Failure(inner_.error());
      return action(**inner_);
    });
  }

  Link& link_;
  const blockdev::ImageId id_;
  Result<std::unique_ptr<Device>> inner_;
  UniqueFd in_use_;
  Status synced_;
};

Result<std::unique_ptr<Link>> Link::open(const std::string& path, const Options& options,
                                         const Clock& clock) {
  std::string absolute = VDISK_TRY(absolute_path(path, "store"));
  std::unique_ptr<Link> link(new Link(std::move(absolute), options, clock));
  VDISK_TRY(link->reconnect(0));
  link->watcher_.emplace(std::chrono::milliseconds(100), [self = link.get()] { self->watch(); });
  return link;
}

Result<std::unique_ptr<Device>> Link::attach(const blockdev::ImageId& id) {
  auto device = std::make_unique<LinkedDevice>(*this, id);
  VDISK_TRY(with_connection([&](Connection& connection) -> Status {
    VDISK_TRY(device->attach(connection));
    const MutexLock listing(devices_mutex_);
    devices_.insert(device.get());
    return {};
  }));
  return device;
}

Status Link::reconnect(uint64_t seen) {
  const MutexLock turnstile(turnstile_);
  const WriterLock lock(mutex_);
  devices_mutex_.assume_held();  // Only readers take it, and the writer's lock keeps them out.
  if (reconnects_ != seen) return {};
  ++reconnects_;
  for (LinkedDevice* device : devices_) device->flush_and_detach();
  connection_.reset();
  connection_ = VDISK_TRY(Connection::open(path_, Role::kMount, options_));
  // A device that cannot be attached reports that itself.
  for (LinkedDevice* device : devices_) best_effort(device->attach(*connection_));
  return {};
}

void Link::watch() {
  MutexLock turnstile(turnstile_);
  ReaderLock lock(mutex_);
  turnstile.unlock();
  const uint64_t seen = reconnects_;
  if (!connection_) return;
  if (Holder* const holder = connection_->holder()) {
    if (!connection_->folder().has_server()) return;
    // Calls go on during the drain, since a command may be reading from this very mount.
    holder->drain();
  } else {
    const MutexLock listing(devices_mutex_);
    const auto probe = std::ranges::find_if_not(devices_, &LinkedDevice::has_failed);
    if (probe == devices_.end() || !(*probe)->has_lost_holder()) return;
  }
  lock.unlock();
  if (const Status done = reconnect(seen); !done) options_.log(done.error().message);
}

}  // namespace vdisk::node
