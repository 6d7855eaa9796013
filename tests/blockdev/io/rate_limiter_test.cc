// Tests the limits on a disk's requests and bandwidth, in simulated time.
#include "blockdev/io/rate_limiter.h"

#include "tests/support/check.h"
#include "tests/support/sim_clock.h"

namespace vdisk::test {
namespace {

using namespace std::chrono_literals;

// A RateLimiter on a simulated clock. `meanwhile` runs whenever the limiter sleeps.
struct Throttled final : SimClock {
  void sleep(Duration time) const override {
    SimClock::sleep(time);
    if (meanwhile) meanwhile();
  }
  double requests_in(std::chrono::seconds time, uint64_t bytes) {
    double count = 0;
    for (const auto end = now() + time; now() < end; ++count) throttle.admit(bytes);
    return count;
  }

  std::function<void()> meanwhile;
  blockdev::RateLimiter throttle{*this};
};

TEST_CASE("limits: the tighter one holds, also after a long rest") {
  Throttled it;
  it.throttle.set({1000, 10 * kMiB});
  CHECK(it.requests_in(10s, kBlockSize) == Approx(10000).epsilon(0.01));
  it.sleep(1h);
  CHECK(it.requests_in(10s, kMiB) == Approx(100).epsilon(0.02));
}

TEST_CASE("limits: a change reaches a request that is waiting") {
  Throttled it;
  it.throttle.set({0, kBlockSize});
  it.meanwhile = [&] { it.throttle.set({}); };
  it.throttle.admit(32 * kMiB);
  CHECK(it.since_boot() < 1h + 1s);
}

}  // namespace
}  // namespace vdisk::test
