#include "blockdev/catalog/local_owner_protocol.h"

#include "blockdev/catalog/open_disks.h"

namespace vdisk::blockdev {
namespace {

// No other process can take the disk while this one has the store, so the lease never expires.
class EndlessLease final : public OwnerLease {
 public:
  explicit EndlessLease(OwnedRecord& record) : record_(record) {}

  Status confirm() override { return {}; }
  Status renew() override { return record_.check_epoch(); }
  Status release(NodeId /*successor*/) override { return {}; }

 private:
  OwnedRecord& record_;
};

// Opens the disk at its first request, and keeps it open from then on.
class LocalDevice final : public Device {
 public:
  LocalDevice(const Retrier& retrier, OpenDisks& open, vdiskmap::DiskId id, uint64_t size)
      : retrier_(retrier), handle_(open, id), size_when_attached_(size) {}

  // A resize opens the disk, and the handle then keeps it open. So the size of a disk that is not
  // open cannot have changed.
  uint64_t size() override {
    Disk* const disk = handle_.disk_if_open();
    return disk != nullptr ? disk->size() : size_when_attached_;
  }
  bool read_only() override { return false; }

  Status read(uint64_t offset, std::span<char> buffer) override {
    return use<void>([&](Disk& disk) { return disk.read(offset, buffer); });
  }
  Status write(uint64_t offset, std::string_view bytes) override {
    return use<void>([&](Disk& disk) { return disk.write(offset, bytes); });
  }
  Status zero(uint64_t offset, uint64_t length) override {
    return use<void>([&](Disk& disk) { return disk.zero(offset, length); });
  }
  // A flush opens the disk even as the first request, since it must also cover the writes that a
  // killed server acknowledged.
  Status flush() override {
    return use<void>([](Disk& disk) { return disk.flush(); });
  }
  Result<std::vector<Range>> ranges(uint64_t offset, uint64_t length) override {
    return use<std::vector<Range>>([&](Disk& disk) { return disk.ranges(offset, length); });
  }
  Status prefetch(uint64_t offset, uint64_t length) override {
    return use<void>([&](Disk& disk) { return disk.prefetch(offset, length); });
  }

 private:
  template <typename T, typename Request>
  Result<T> use(const Request& request) {
    return retrier_.run(
        [&]() -> Result<T> { return request(*VDISK_TRY(handle_.disk(Takeover::kForce))); });
  }

  const Retrier& retrier_;
  OpenDisks::Handle handle_;
  const uint64_t size_when_attached_;
};

}  // namespace

Status LocalOwnerProtocol::take(vdiskmap::DiskId disk, Takeover /*takeover*/, LeaseWait /*wait*/,
                                const Recover& recover) {
  const ReadGuard guard(guards_);
  const vdiskmap::DiskRecord taken = VDISK_TRY(catalog_.take_ownership(disk, self_, std::nullopt));
  return recover(guard, taken,
                 [](OwnedRecord& record) { return std::make_unique<EndlessLease>(record); });
}

std::unique_ptr<Device> LocalOwnerProtocol::attach(OpenDisks& open,
                                                   const vdiskmap::DiskRecord& disk) {
  return std::make_unique<LocalDevice>(retrier_, open, disk.id, disk.content.size);
}

}  // namespace vdisk::blockdev
