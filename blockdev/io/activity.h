// What this node's clients have asked of a disk and its snapshots.
#pragma once

#include <array>
#include <cstdint>
#include <string>

namespace vdisk::blockdev {

// These numbers are part of the control service: add to them, and never renumber.
enum class Operation : uint8_t { kRead, kWrite, kZero, kFlush };
inline constexpr std::array kOperationNames{"read", "write", "zero", "flush"};

// The counts of one kind of request. They only ever rise.
struct Tally {
  uint64_t requests = 0;
  uint64_t bytes = 0;
  uint64_t errors = 0;
  uint64_t microseconds = 0;  // The time that the requests took, not counting the next field.
  uint64_t microseconds_limited = 0;  // The time that they waited for the disk's limits.
};

struct Activity {
  std::string disk;
  std::array<Tally, kOperationNames.size()> operations;
};

}  // namespace vdisk::blockdev
