// Tests how WriteThrottle and GarbageBudget slow down writers that make garbage faster than gc
// frees it.
#include "blockdev/io/write_throttle.h"

#include <list>
#include <thread>

#include "base/ids.h"
#include "blockdev/io/garbage_budget.h"
#include "tests/support/check.h"
#include "tests/support/process.h"
#include "tests/support/store_fixture.h"

namespace vdisk::test {
namespace {

using namespace std::chrono_literals;

// Writes 32 blocks whenever the throttle admits them, for a `time` in which gc grants nothing.
// Returns the longest wait between two writes.
std::chrono::microseconds outrun(blockdev::WriteThrottle& throttle, uint64_t& written,
                                 std::chrono::seconds time) {
  std::chrono::microseconds longest{};
  std::chrono::microseconds last{};
  for (std::chrono::microseconds now{}; now < time; now += 1ms) {
    longest = std::max(longest, now - last);
    if (!throttle.admits(written, now)) continue;
    written += 32 * kBlockSize;
    last = now;
  }
  return longest;
}

TEST_CASE("allowance: writers that outrun gc are slowed, and neither stop nor pass the end") {
  blockdev::WriteThrottle throttle;
  uint64_t written = 0;
  throttle.move_end(written, 200 * kMiB);
  CHECK(outrun(throttle, written, 20s) < 1s);
  CHECK(written > 190 * kMiB);
  outrun(throttle, written, 1h);
  CHECK(written <= 200 * kMiB + 32 * kBlockSize);
}

TEST_CASE("allowance: an earlier end leaves a reserve, but never more than was given") {
  blockdev::WriteThrottle throttle;
  throttle.move_end(0, kGiB);
  uint64_t written = 500 * kMiB;
  throttle.move_end(written, 0);
  CHECK(outrun(throttle, written, 10s) < 1s);
  throttle.move_end(written, 0);
  CHECK(throttle.end() == 500 * kMiB + blockdev::WriteThrottle::kMostReserved);
}

TEST_CASE("budget: writers wait in line, and each grant lets those through that it covers") {
  blockdev::GarbageBudget budget(Clock::system(), 0);
  std::atomic<int> through = 0;
  std::list<std::jthread> writers;
  std::optional<blockdev::GarbageBudget::Enforcement> enforcement(budget);
  budget.grant(0, 0);
  for (uint64_t count = 1; count <= 20; ++count) {
    budget.count_written(kGiB);
    writers.emplace_back([&] {
      budget.wait_for_grant();
      ++through;
    });
    wait_until("it has come", [&] { return budget.requests() == count; });
  }
  CHECK(through == 0);
  budget.grant(0, 8 * kGiB + kGiB / 2);
  wait_until("eight are through", [&] { return through >= 8; });
  CHECK(through == 8);
  enforcement.reset();
  wait_until("all are through", [&] { return through == 20; });
}

TEST_CASE("allowance: many disks together stop at its end, and all go on after a grant") {
  constexpr size_t kDisks = 40;
  constexpr uint64_t kWrite = 4 * kBlockSize;
  constexpr uint64_t kEnd = 2 * kMiB;
  OneDisk store(kMiB, {});
  blockdev::GarbageBudget& budget = store.node->budget();
  std::atomic<size_t> done = 0;
  std::list<std::jthread> writers;
  const blockdev::GarbageBudget::Enforcement enforcement(budget);
  budget.grant(0, kEnd);
  for (size_t i = 0; i < kDisks; ++i) {
    const std::string name = fmt::format("d{}", i);
    must(store.node->disks().commands.create(name, kMiB));
    writers.emplace_back([&, disk = must(store.node->disks().access.attach(name))] {
      bool is_written = true;
      for (int count = 0; count < 16; ++count)
        is_written = is_written && disk->write(0, std::string(kWrite, 'x'));
      done += is_written ? 1 : 0;
    });
  }
  wait_until("they are well into the reserve", [&] { return budget.written() > kEnd * 3 / 4; });
  // Each disk may have had one write admitted just before the budget ran out.
  CHECK(budget.written() < kEnd + kDisks * 4 * extentstore::kRecordSize);
  budget.grant(0, kGiB);
  writers.clear();
  CHECK(done == kDisks);
}

}  // namespace
}  // namespace vdisk::test
