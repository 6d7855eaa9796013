// A histogram of latencies.
#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>

namespace vdisk::inline base {

// Thread-safe and lock-free.
class Histogram {
 public:
  // The buckets' inclusive upper bounds, in microseconds. One more bucket counts all longer times.
  static constexpr std::array<int64_t, 20> kBounds{
      10,    25,    50,     100,    250,    500,     1000,    2500,    5000,     10000,
      25000, 50000, 100000, 250000, 500000, 1000000, 2500000, 5000000, 10000000, 30000000};

  void add(std::chrono::microseconds time) {
    ++counts_.at(std::ranges::lower_bound(kBounds, time.count()) - kBounds.begin());
    sum_ += time.count();
  }

  uint64_t count(size_t bucket) const { return counts_.at(bucket); }
  std::chrono::microseconds sum() const { return std::chrono::microseconds(sum_.load()); }

 private:
  std::array<std::atomic<uint64_t>, kBounds.size() + 1> counts_ = {};
  std::atomic<int64_t> sum_ = 0;
};

}  // namespace vdisk::inline base
