// A cluster's metastore as its nodes see it. Each run of a node has a view of its own, which keeps
// no more than the promises of ReplicatedStore: a call may fail, a change may end with an unknown
// outcome, and it may then take effect late, even after its node has died.
#pragma once

#include <list>

#include "base/clock.h"
#include "tests/support/metastore_fixture.h"

namespace vdisk::test {

enum class CallFate : uint8_t { kArrives, kRequestLost, kAnswerLost, kDelayed };

class SimMetastore {
 public:
  // What has happened, so that a test can show that it was put to the test.
  struct Counts {
    size_t landed_late = 0;
    size_t told_of_doubts = 0;  // Calls of has_changes_in_doubt() that said yes.
    size_t told_of_youth = 0;   // The same for is_recently_opened().
  };
  // `changed_key` is the first key of a change, and empty for a read.
  using Decide = std::function<CallFate(std::string_view changed_key)>;

  explicit SimMetastore(const Clock& clock) : clock_(clock) {}

  std::unique_ptr<metastore::Store> open_view(Decide decide);
  // What has taken effect so far.
  metastore::Store& truth() { return *fixture_.store; }
  // Lets the delayed changes take effect, but for those that have expired.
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
