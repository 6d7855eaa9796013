// A linearizability checker. Given what the callers of a store saw, it decides whether a single
// copy of the data could have shown them that. It knows nothing of the protocol.
#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

namespace vdisk::test {

// One call on one key. Each value is written only once, and is named by a number. Zero stands for
// the absent key.
struct Call {
  enum class Kind : uint8_t {
    kRead,
    kListed,  // A scan showed `value`.
    kChanged,
    kConflict,
    kUnknown,
  };
  static constexpr uint64_t kNever = UINT64_MAX;

  Kind kind = Kind::kRead;
  uint64_t expected = 0;
  uint64_t value = 0;
  uint64_t caller = 0;  // Identifies one incarnation of one node.
  uint64_t began = 0;   // This and `ended` are positions in the order of all events.
  uint64_t ended = kNever;
  int64_t began_at = 0;  // The simulation's true time, in microseconds.
};

// Describes what is wrong with one key's calls, or returns "". The calls must be linearizable. A
// change of unknown outcome must also take effect, if at all, before any read that its caller made
// afterwards, and before any read that began more than `bound` after it.
std::string check_history(std::vector<Call> calls, int64_t bound);

}  // namespace vdisk::test
