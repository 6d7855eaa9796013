// I/O on a Device with the rules of a regular file. A device refuses a request that passes its end,
// whereas a file does the part that fits. Nothing here changes a device's size.
#pragma once

#include <map>
#include <memory>
#include <optional>

#include "base/mutex.h"
#include "blockdev/io/device.h"

namespace vdisk::fuse {

// These stop at the device's end, and return the number of bytes. A write that starts at or past
// the end fails with kNoSpace.
Result<uint64_t> read_file(blockdev::Device& device, uint64_t offset, std::span<char> buffer);
Result<uint64_t> write_file(blockdev::Device& device, uint64_t offset, std::string_view bytes);
// Zeroes the part of the range that lies within the device.
Status zero_file(blockdev::Device& device, uint64_t offset, uint64_t length);
// Serves SEEK_DATA if `data` is true, and otherwise SEEK_HOLE: returns the first offset of that
// kind from `offset` on. The device's end counts as a hole. It returns nothing if there is no such
// offset, or if `offset` is not before the end.
Result<std::optional<uint64_t>> seek_file(blockdev::Device& device, uint64_t offset, bool data);

// Owns the devices of the open files. Thread-safe.
class OpenFiles {
 public:
  blockdev::Device* add(std::unique_ptr<blockdev::Device> device);
  void close(blockdev::Device* device);
  // After the unmount, flushes and closes the files that the kernel never released.
  Status close_all();

 private:
  Mutex mutex_;
  std::map<blockdev::Device*, std::unique_ptr<blockdev::Device>> devices_ VDISK_GUARDED_BY(mutex_);
};

}  // namespace vdisk::fuse
