// The metastore of a SimCluster. Each run of a node gets its own view of one shared store. A view
// guarantees no more than ReplicatedStore does: a call may fail, a change may end with an unknown
// outcome, and such a change may take effect later, even after its node has died.
#pragma once

#include <list>

#include "base/clock.h"
#include "tests/support/metastore_fixture.h"

namespace vdisk::test {

// What happens to a call. With any fate but kArrives, the caller gets an error. The call has then
// taken effect (kAnswerLost), never will (kRequestLost), or may do so later (kDelayed).
enum class CallFate : uint8_t { kArrives, kRequestLost, kAnswerLost, kDelayed };

class SimMetastore {
 public:
  // How often each rare case came up, so that a random test can check that it covered them.
  struct Counts {
    // Delayed changes that took effect.
    size_t landed_late = 0;
    size_t in_doubt_answers = 0;         // Calls of has_changes_in_doubt() that returned true.
    size_t recently_opened_answers = 0;  // Calls of is_recently_opened() that returned true.
  };
  // Chooses the fate of a call. `changed_key` is the first key of a change, and empty for a read.
  using Decide = std::function<CallFate(std::string_view changed_key)>;

  explicit SimMetastore(const Clock& clock) : clock_(clock) {}

  std::unique_ptr<metastore::Store> open_view(Decide decide);
  // The store behind the views, with every change that has taken effect. It has no faults.
  metastore::Store& truth() { return *fixture_.store; }
  // Applies the delayed changes, except those that have expired, which are dropped.
  void land_delayed();

  Counts counts;

 private:
  class View;
  struct Delayed {
    uint64_t view = 0;
    metastore::Mutation change;
    std::chrono::microseconds expires;
  };

  void land_if(const std::function<bool(const Delayed&)>& is_due);

  const Clock& clock_;
  MetastoreFixture fixture_;
  uint64_t views_ = 0;
  std::list<Delayed> delayed_;
};

}  // namespace vdisk::test
