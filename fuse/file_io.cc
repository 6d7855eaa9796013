#include "fuse/file_io.h"

#include <algorithm>

namespace vdisk::fuse {
namespace {

using blockdev::Device;

// Runs `act(length)` on as much of the range as the device has, and returns that length. It asks
// for the size only after a kOutOfRange. A device that is served by another process may have an
// outdated size before that, but is sure to know the current one then.
template <typename Act>
Result<uint64_t> within_size(Device& device, uint64_t offset, uint64_t length, const Act& act) {
  Status done = act(length);
  if (done.is(Code::kOutOfRange)) {
    const uint64_t size = device.size();
    length = std::min(length, size - std::min(size, offset));
    done = length > 0 ? act(length) : Status();
  }
  VDISK_TRY(std::move(done));
  return length;
}

}  // namespace

Result<uint64_t> read_file(Device& device, uint64_t offset, std::span<char> buffer) {
  return within_size(device, offset, buffer.size(),
                     [&](uint64_t length) { return device.read(offset, buffer.first(length)); });
}

Result<uint64_t> write_file(Device& device, uint64_t offset, std::string_view bytes) {
  const uint64_t written =
      VDISK_TRY(within_size(device, offset, bytes.size(), [&](uint64_t length) {
        return device.write(offset, bytes.substr(0, length));
      }));
  if (written > 0 || bytes.empty()) return written;
  return fail(Code::kNoSpace, "a write is past the end of its disk; grow the disk first");
}

Status zero_file(Device& device, uint64_t offset, uint64_t length) {
  VDISK_TRY(within_size(device, offset, length,
                        [&](uint64_t part) { return device.zero(offset, part); }));
  return {};
}

Result<std::optional<uint64_t>> seek_file(Device& device, uint64_t offset, bool data) {
  for (uint64_t at = offset;;) {
    std::vector<blockdev::Range> ranges;
    VDISK_TRY(within_size(device, at, INT64_MAX, [&](uint64_t length) -> Status {
      ranges = VDISK_TRY(device.ranges(at, length));
      return {};
    }));
    if (ranges.empty()) return data || at == offset ? std::nullopt : std::optional(at);
    const auto found = std::ranges::find(ranges, data, &blockdev::Range::data);
    if (found != ranges.end()) return found->offset;
    at = ranges.back().offset + ranges.back().length;
  }
}

Device* OpenFiles::add(std::unique_ptr<Device> device) {
  const MutexLock lock(mutex_);
  Device* const added = device.get();
  devices_[added] = std::move(device);
  return added;
}

void OpenFiles::close(Device* device) {
  MutexLock lock(mutex_);
  const auto closing = devices_.extract(device);
  lock.unlock();  // Closing a disk takes a while, so `closing` is destroyed without the lock.
}

Status OpenFiles::close_all() {
  const MutexLock lock(mutex_);
  Status outcome;
  for (const auto& [device, owner] : devices_) {
    if (Status flushed = device->flush(); !flushed) outcome = std::move(flushed);
  }
  devices_.clear();
  return outcome;
}

}  // namespace vdisk::fuse
