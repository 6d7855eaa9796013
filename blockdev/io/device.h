// What every front end reads and writes.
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
  bool data = false;  // Otherwise a hole, which reads as zeroes.
};

// An attached disk or snapshot; destroying it detaches. Thread-safe, at any alignment. Calls that
// overlap in time and in bytes are in no order. A call past the end is kOutOfRange.
class Device {
 public:
  virtual ~Device() = default;

  virtual uint64_t size() = 0;
  virtual bool read_only() = 0;

  virtual Status read(uint64_t offset, std::span<char> buffer) = 0;
  // Once either returns, the change outlives the process. One that fails, or is cut short, leaves
  // each 4 KiB block old or new.
  virtual Status write(uint64_t offset, std::string_view bytes) = 0;
  virtual Status zero(uint64_t offset, uint64_t length) = 0;
  // Makes every change that has returned, on any attachment of the disk, outlive a power cut.
  virtual Status flush() = 0;

  // Adjoining ranges, from `offset` on. To stay quick they may end before `length` does, but there
  // is at least one unless that is zero.
  virtual Result<std::vector<Range>> ranges(uint64_t offset, uint64_t length) = 0;
  // Starts bringing the bytes into memory.
  virtual Status prefetch(uint64_t offset, uint64_t length) = 0;
};

}  // namespace vdisk::blockdev
