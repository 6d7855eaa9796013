// A device, with a file's rules about its end. Nothing here changes its size.
#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <optional>

#include "blockdev/io/device.h"

namespace vdisk::fuse {

// Both stop at the end, and return the number of bytes. A write that starts there is kNoSpace.
Result<uint64_t> read_file(blockdev::Device& device, uint64_t offset, std::span<char> buffer);
Result<uint64_t> write_file(blockdev::Device& device, uint64_t offset, std::string_view bytes);
// Ignores what lies past the end.
Status zero_file(blockdev::Device& device, uint64_t offset, uint64_t length);
// The first byte of data, or of a hole, from `offset` on; the end counts as a hole. None if there
// is no such byte, or if `offset` is not before the end.
Result<std::optional<uint64_t>> seek_file(blockdev::Device& device, uint64_t offset, bool data);

// The devices of the open files. Thread-safe.
class OpenFiles {
 public:
  blockdev::Device* add(std::unique_ptr<blockdev::Device> device);
  void close(blockdev::Device* device);
  // Flushes and closes those that the kernel never released.
  Status close_all();

 private:
  std::mutex mutex_;
  std::map<blockdev::Device*, std::unique_ptr<blockdev::Device>> devices_;
};

}  // namespace vdisk::fuse
