#include "blockdev/devices.h"

namespace vdisk::blockdev {
namespace {

class DiskDevice final : public Device {
 public:
  DiskDevice(OpenDisks& open, vdiskmap::DiskId id, const vdiskmap::Ref& ref, uint64_t size)
      : lease_(open, id), attachment_(open, id, ref), size_when_attached_(size) {}

  // A resize opens the disk, and the lease then keeps it open.
  uint64_t size() override {
    Disk* const disk = lease_.disk_if_open();
    return disk != nullptr ? disk->size() : size_when_attached_;
  }
  bool read_only() override { return false; }

  Status read(uint64_t offset, std::span<char> buffer) override {
    return VDISK_TRY(lease_.disk())->read(offset, buffer);
  }
  Status write(uint64_t offset, std::string_view bytes) override {
    return VDISK_TRY(lease_.disk())->write(offset, bytes);
  }
  Status zero(uint64_t offset, uint64_t length) override {
    return VDISK_TRY(lease_.disk())->zero(offset, length);
  }
  // Even as the first request it opens the disk: it must cover what a killed server acknowledged.
  Status flush() override { return VDISK_TRY(lease_.disk())->flush(); }
  Result<std::vector<Range>> ranges(uint64_t offset, uint64_t length) override {
    return VDISK_TRY(lease_.disk())->ranges(offset, length);
  }
  Status prefetch(uint64_t offset, uint64_t length) override {
    return VDISK_TRY(lease_.disk())->prefetch(offset, length);
  }

 private:
  OpenDisks::Lease lease_;  // Ends last: closing the disk takes a while, and is no attachment.
  const OpenDisks::Attachment attachment_;
  const uint64_t size_when_attached_;
};

class ImageDevice final : public Device {
 public:
  ImageDevice(const Context& context, OpenDisks& open, vdiskmap::DiskId id,
              const vdiskmap::Ref& ref, const Image& image)
      : context_(context),
        attachment_(open, id, ref),
        size_(image.size),
        root_(std::make_shared<const vdiskmap::MapRoot>(image.root)),
        pin_(image.pin) {}

  uint64_t size() override { return size_; }
  bool read_only() override { return true; }

  Status read(uint64_t offset, std::span<char> buffer) override {
    context_.budget.count_request();
    const ReadPlan found = VDISK_TRY(plan(offset, buffer.size()));
    return read_bytes(context_, found, offset, buffer);
  }
  Status write(uint64_t /*offset*/, std::string_view /*bytes*/) override { return refuse(); }
  Status zero(uint64_t /*offset*/, uint64_t /*length*/) override { return refuse(); }
  Status flush() override { return {}; }
  Result<std::vector<Range>> ranges(uint64_t offset, uint64_t length) override {
    const ReadPlan found = VDISK_TRY(plan(offset, length));
    return list_ranges(context_, found, offset, length);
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
  const OpenDisks::Attachment attachment_;
  const uint64_t size_;
  const PinnedRoot root_;
  const std::shared_ptr<Holds::Pin> pin_;
};

}  // namespace

std::unique_ptr<Device> attach_disk(OpenDisks& open, vdiskmap::DiskId id, const vdiskmap::Ref& ref,
                                    uint64_t size) {
  return std::make_unique<DiskDevice>(open, id, ref, size);
}

std::unique_ptr<Device> attach_image(const Context& context, OpenDisks& open, vdiskmap::DiskId id,
                                     const vdiskmap::Ref& ref, const Image& image) {
  return std::make_unique<ImageDevice>(context, open, id, ref, image);
}

}  // namespace vdisk::blockdev
