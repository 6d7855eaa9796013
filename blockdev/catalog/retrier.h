#pragma once

#include <optional>
#include <type_traits>

#include "base/clock.h"
#include "blockdev/io/group_store.h"

namespace vdisk::blockdev {

// Repeats a client's request that has failed for a reason which may pass, since a guest would
// rather wait than see an error. It waits for a hung drive as long as that lasts, and for anything
// else for `patience`.
class Retrier {
 public:
  Retrier(GroupStore& groups, const Clock& clock, std::chrono::milliseconds patience)
      : groups_(groups), clock_(clock), patience_(patience) {}

  template <typename Attempt>
  auto run(const Attempt& attempt) const -> std::invoke_result_t<Attempt> {
    for (std::optional<std::chrono::microseconds> since;;) {
      auto done = attempt();
      if (!done.is(Code::kUnavailable) && !done.is(Code::kExhausted)) return done;
      const bool is_stalled = done.is(Code::kUnavailable) && groups_.is_stalled();
      if (!since || is_stalled) since = clock_.since_boot();
      if (clock_.since_boot() > *since + patience_) return done;
      clock_.sleep(std::chrono::milliseconds(25));
    }
  }

 private:
  GroupStore& groups_;
  const Clock& clock_;
  const std::chrono::milliseconds patience_;
};

}  // namespace vdisk::blockdev
