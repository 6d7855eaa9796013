// Checks that find lost or damaged data without the cost of a scrub.
#pragma once

#include <chrono>

#include "node/store/node.h"

namespace vdisk::node {

// Reads again where clients' reads have met damage, reports what still fails, and forgets the rest.
StoreStatus check_failed_reads(Node& node);

// Finds the extent groups that hold data and have no file. In a cluster it does nothing, since the
// healer looks for those, and copies them back. One caller at a time.
class GroupFileCheck {
 public:
  explicit GroupFileCheck(Node& node) : node_(node) {}

  // In a large store it repeats its last answer for a while, so as to use a hundredth of a CPU.
  StoreStatus run();

 private:
  Node& node_;
  StoreStatus last_;
  std::chrono::steady_clock::time_point next_look_;
};

}  // namespace vdisk::node
