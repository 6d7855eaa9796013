#include "blockdev/space/garbage_bound.h"

namespace vdisk::blockdev {

void GarbageBound::renew(GarbageBudget& budget, GroupStore& groups) const {
  // Writes that fill new space make no garbage among the data, but they do replace map nodes.
  constexpr uint64_t kMostWrittenBetweenPasses = 4 * kGiB;
  const uint64_t nodes = std::max<uint64_t>(writers, 1);
  const auto until = [&](uint64_t allowed) {
    return seen_until + (allowed - std::min(allowed, garbage)) * parts / nodes;
  };
  uint64_t stop_at = until(at_stop());
  // A delete or a trim can put the garbage far past its bound without using any more space. That is
  // not the writers' doing, so they keep their grant until gc has caught up.
  if (garbage > at_stop()) {
    const uint64_t granted = budget.stop_at();
    stop_at = granted == UINT64_MAX ? budget.charged() + slack / 2 : granted;
  }
  budget.set_due_when_written(
      budget.written() +
      std::min(groups.free_space_for(SpacePriority::kData) / 2, kMostWrittenBetweenPasses));
  budget.grant(until(when_due()), stop_at);
}

}  // namespace vdisk::blockdev
