#include "blockdev/catalog/image_reader.h"

namespace vdisk::blockdev {

class ImageReader::ImageDevice final : public Device {
 public:
  ImageDevice(const ImageReader& reader, const Image& image)
      : reader_(reader),
        size_(image.size),
        root_(std::make_shared<const vdiskmap::MapRoot>(image.root)),
        pin_(image.pin) {}

  uint64_t size() override { return size_; }
  bool read_only() override { return true; }

  Status read(uint64_t offset, std::span<char> buffer) override {
    reader_.budget_.count_request();
    const ReadPlan found = VDISK_TRY(plan(offset, buffer.size()));
    return reader_.retrier_.run([&] { return reader_.blocks_.read(found, offset, buffer); });
  }
  Status write(uint64_t /*offset*/, std::string_view /*bytes*/) override { return refuse(); }
  Status zero(uint64_t /*offset*/, uint64_t /*length*/) override { return refuse(); }
  Status flush() override { return {}; }
  Result<std::vector<Range>> ranges(uint64_t offset, uint64_t length) override {
    const ReadPlan found = VDISK_TRY(plan(offset, length));
    return reader_.retrier_.run([&] { return reader_.blocks_.list_ranges(found, offset, length); });
  }
  Status prefetch(uint64_t offset, uint64_t length) override {
    const ReadPlan found = VDISK_TRY(plan(offset, length));
    return reader_.blocks_.prefetch(found);
  }

 private:
  static Status refuse() {
    return fail(Code::kReadOnly, "a snapshot is read-only; clone it to write");
  }

  Result<ReadPlan> plan(uint64_t offset, uint64_t length) const {
    VDISK_TRY(check_range(offset, length, size_));
    return ReadPlan{block_at(offset), block_from(offset + length), {}, root_};
  }

  const ImageReader& reader_;
  const uint64_t size_;
  const RootInUse root_;
  const std::shared_ptr<RootPin> pin_;
};

std::unique_ptr<Device> ImageReader::open(const Image& image) const {
  return std::make_unique<ImageDevice>(*this, image);
}

}  // namespace vdisk::blockdev
