// What the callers of a store saw, and whether one copy of the data could have shown them that.
// It knows nothing of the protocol.
#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

namespace vdisk::test {

// Each value is written once, and named by a number. Zero is the absent key.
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
  uint64_t caller = 0;  // One run of one node.
  uint64_t began = 0;   // Places in the one order of all events.
  uint64_t ended = kNever;
  int64_t began_at = 0;  // Real time.
};

// Says what is wrong with one key's calls, or nothing if they are linearizable and each of unknown
// outcome took effect, if at all, before any read that its caller made afterwards, and before any
// that began `bound` after it.
std::string check_history(std::vector<Call> calls, int64_t bound);

}  // namespace vdisk::test
