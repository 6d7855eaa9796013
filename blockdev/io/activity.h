// What this node's clients have asked of a disk and its snapshots.
#pragma once

#include <array>
#include <cstdint>
#include <string>

namespace vdisk::blockdev {

// The numbers travel in the control service.
enum class Operation : uint8_t { kRead, kWrite, kZero, kFlush };
inline constexpr std::array kOperationNames{"read", "write", "zero", "flush"};

// All only rise.
struct Tally {
  uint64_t requests = 0;
  uint64_t bytes = 0;
  uint64_t errors = 0;
  uint64_t microseconds = 0;  // Without the waiting for a limit.
  uint64_t microseconds_limited = 0;
};

struct Activity {
  std::string disk;
  std::array<Tally, kOperationNames.size()> operations;
};

}  // namespace vdisk::blockdev
