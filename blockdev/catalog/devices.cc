#include "blockdev/catalog/devices.h"

namespace vdisk::blockdev {
namespace {

// Repeats a request that failed for a reason that passes. A client would rather wait than see an
// error: for a hung drive as long as that lasts, and otherwise for the store's patience.
template <typename Attempt>
auto patiently(const Context& context, const Attempt& attempt) -> std::invoke_result_t<Attempt> {
  for (std::optional<std::chrono::microseconds> since;;) {
    auto done = attempt();
    if (!done.is(Code::kUnavailable) && !done.is(Code::kExhausted)) return done;
    const bool is_hung = done.is(Code::kUnavailable) && !context.others.exist() &&
                         !context.groups.room().drives().check_none_hung();
    if (!since || is_hung) since = context.clock.since_boot();
    if (context.clock.since_boot() > *since + context.options.patience) return done;
    context.clock.sleep(std::chrono::milliseconds(25));
  }
}

class DiskDevice final : public Device {
 public:
  DiskDevice(const Context& context, OpenDisks& open, vdiskmap::DiskId id, uint64_t size)
      : context_(context), lease_(open, id), size_when_attached_(size) {}

  // A resize opens the disk, and the lease then keeps it open.
  uint64_t size() override {
    Disk* const disk = lease_.disk_if_open();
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
  // Even as the first request it opens the disk: it must cover what a killed server acknowledged.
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
    return patiently(context_, [&]() -> Result<T> { return request(*VDISK_TRY(lease_.disk())); });
  }

  const Context& context_;
  OpenDisks::Lease lease_;
  const uint64_t size_when_attached_;
};

// Another device as a client has it: marked as attached, counted, limited, and maybe read-only.
class AttachedDevice final : public Device {
 public:
  AttachedDevice(std::unique_ptr<Device> inner, const Client& client, bool read_only)
      : inner_(std::move(inner)),
        attachment_(client.open, client.disk, client.ref),
        lane_(client.lane),
        failed_reads_(client.open.failed_reads()),
        disk_(client.disk),
        snapshot_(client.ref.snapshot),
        read_only_(read_only) {}

  uint64_t size() override { return inner_->size(); }
  bool read_only() override { return read_only_ || inner_->read_only(); }
  Status read(uint64_t offset, std::span<char> buffer) override {
    Status done =
        pass(Operation::kRead, buffer.size(), [&] { return inner_->read(offset, buffer); });
    if (FailedReads::is_damage(done)) failed_reads_.note({disk_, snapshot_, offset, buffer.size()});
    return done;
  }
  Status write(uint64_t offset, std::string_view bytes) override {
    return pass(Operation::kWrite, bytes.size(),
                [&] { return read_only_ ? refuse() : inner_->write(offset, bytes); });
  }
  Status zero(uint64_t offset, uint64_t length) override {
    return pass(Operation::kZero, length,
                [&] { return read_only_ ? refuse() : inner_->zero(offset, length); });
  }
  Status flush() override {
    return pass(Operation::kFlush, 0, [&] { return inner_->flush(); });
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
  Status pass(Operation operation, uint64_t bytes, const Request& request) {
    return lane_ ? lane_->pass(operation, bytes, request) : request();
  }

  // Ends last: closing the disk takes a while, and is no attachment.
  const std::unique_ptr<Device> inner_;
  const OpenDisks::Attachment attachment_;
  const std::shared_ptr<Traffic::Lane> lane_;
  FailedReads& failed_reads_;
  const vdiskmap::DiskId disk_;
  const std::string snapshot_;
  const bool read_only_;
};

class ImageDevice final : public Device {
 public:
  ImageDevice(const Context& context, const Image& image)
      : context_(context),
        size_(image.size),
        root_(std::make_shared<const vdiskmap::MapRoot>(image.root)),
        pin_(image.pin) {}

  uint64_t size() override { return size_; }
  bool read_only() override { return true; }

  Status read(uint64_t offset, std::span<char> buffer) override {
    context_.budget.count_request();
    const ReadPlan found = VDISK_TRY(plan(offset, buffer.size()));
    return patiently(context_, [&] { return read_bytes(context_, found, offset, buffer); });
  }
  Status write(uint64_t /*offset*/, std::string_view /*bytes*/) override { return refuse(); }
  Status zero(uint64_t /*offset*/, uint64_t /*length*/) override { return refuse(); }
  Status flush() override { return {}; }
  Result<std::vector<Range>> ranges(uint64_t offset, uint64_t length) override {
    const ReadPlan found = VDISK_TRY(plan(offset, length));
    return patiently(context_, [&] { return list_ranges(context_, found, offset, length); });
  }
  Status prefetch(uint64_t offset, uint64_t length) override {
    const ReadPlan found = VDISK_TRY(plan(offset, length));
    return prefetch_blocks(context_, found);
  }

 private:
  static Status refuse() {
    return fail(Code::kReadOnly, "a snapshot is read-only; clone it to write");
  }

  Result<ReadPlan> plan(uint64_t offset, uint64_t length) const {
    VDISK_TRY(check_range(offset, length, size_));
    return ReadPlan{block_at(offset), block_from(offset + length), {}, root_};
  }

  const Context& context_;
  const uint64_t size_;
  const PinnedRoot root_;
  const std::shared_ptr<Holds::Pin> pin_;
};

}  // namespace

std::unique_ptr<Device> attach_disk(const Context& context, const Client& client,
                                    const vdiskmap::DiskRecord& disk) {
  std::unique_ptr<Device> inner = context.others.attach(disk);
  if (!inner)
    inner = std::make_unique<DiskDevice>(context, client.open, disk.id, disk.content.size);
  return std::make_unique<AttachedDevice>(std::move(inner), client, disk.settings.read_only);
}

std::unique_ptr<Device> attach_image(const Context& context, const Client& client,
                                     const Image& image) {
  return std::make_unique<AttachedDevice>(std::make_unique<ImageDevice>(context, image), client,
                                          false);
}

}  // namespace vdisk::blockdev
