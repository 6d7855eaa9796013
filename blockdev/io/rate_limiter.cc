#include "blockdev/io/rate_limiter.h"

#include <algorithm>

namespace vdisk::blockdev {
namespace {

constexpr std::chrono::duration<double> kBurst{0.05};

}  // namespace

void RateLimiter::set(vdiskmap::Limits limits) {
  const MutexLock lock(mutex_);
  if (limits == std::exchange(limits_, limits)) return;
  since_ = clock_.since_boot();
  requests_paid_ = bytes_paid_ = {};
  is_on_ = limits != vdiskmap::Limits();
  ++changes_;
}

void RateLimiter::admit(uint64_t bytes) {
  while (is_on_) {
    MutexLock lock(mutex_);
    const uint64_t seen = changes_;
    const auto since = since_;
    Seconds now = clock_.since_boot() - since;
    const auto pay = [&](Seconds& paid, uint64_t amount, uint64_t rate) {
      if (rate == 0 || amount == 0) return Seconds();
      return paid = std::max(paid, now - kBurst) +
                    Seconds(static_cast<double>(amount) / static_cast<double>(rate));
    };
    const Seconds due =
        std::max(pay(requests_paid_, 1, limits_.iops), pay(bytes_paid_, bytes, limits_.bandwidth));
    lock.unlock();
    for (; now < due && changes_ == seen; now = clock_.since_boot() - since)
      clock_.sleep(std::chrono::ceil<std::chrono::microseconds>(std::min(due - now, kBurst)));
    if (now >= due) return;
  }
}

}  // namespace vdisk::blockdev
