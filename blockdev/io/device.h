// The interface through which every front end reads and writes a disk.
#pragma once

#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

#include "base/result.h"

namespace vdisk::blockdev {

struct Range {
  uint64_t offset = 0;
  uint64_t length = 0;
  bool data = false;  // If false, the range is a hole, which reads as zeroes.
};

// An attached disk or snapshot. Destroying it detaches. It is thread-safe, and takes requests of
// any alignment. Calls that overlap both in time and in bytes take effect in no particular order. A
// call that reaches past the end fails with kOutOfRange.
class Device {
 public:
  virtual ~Device() = default;

  virtual uint64_t size() = 0;
  virtual bool read_only() = 0;

  virtual Status read(uint64_t offset, std::span<char> buffer) = 0;
  // Once write() or zero() has returned, the change outlives a crash of the process, and in a
  // cluster the loss of a node. A call that fails, or is cut short by a crash, leaves each 4 KiB
  // block either old or new.
  virtual Status write(uint64_t offset, std::string_view bytes) = 0;
  virtual Status zero(uint64_t offset, uint64_t length) = 0;
  // Makes every change that has returned, on any attachment of the disk, outlive a power cut.
  virtual Status flush() = 0;

  // Lists data and holes as adjoining ranges, from `offset` on. To stay quick, the list may cover
  // less than `length`, but it has at least one range unless `length` is zero.
  virtual Result<std::vector<Range>> ranges(uint64_t offset, uint64_t length) = 0;
  // Starts bringing the bytes into memory.
  virtual Status prefetch(uint64_t offset, uint64_t length) = 0;
};

}  // namespace vdisk::blockdev
