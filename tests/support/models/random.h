// Seeded random numbers, so that a failed test can be replayed from its seed.
#pragma once

#include <cstdint>
#include <iterator>
#include <random>
#include <string>
#include <vector>

namespace vdisk::test {

// The same seed gives the same values with any standard library.
class Random {
 public:
  explicit Random(uint64_t seed) : engine_(seed) {}

  uint64_t next() { return engine_(); }
  // Returns a number from `low` to `high`, both included.
  uint64_t between(uint64_t low, uint64_t high) { return low + next() % (high - low + 1); }
  // Returns true in `chance` out of 100 calls, on average.
  bool percent(uint64_t chance) { return next() % 100 < chance; }
  std::string bytes(size_t length);

  template <typename Container>
  auto& pick(Container& items) {
    return *std::next(items.begin(), static_cast<ptrdiff_t>(next() % items.size()));
  }

 private:
  std::mt19937_64 engine_;
};

// Returns the seeds that a test should run: 1 to `count`, unless the environment variable
// VDISK_SEEDS names others, as N or FIRST-LAST.
std::vector<uint64_t> seeds(uint64_t count);

}  // namespace vdisk::test
