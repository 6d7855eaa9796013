#pragma once

#include <map>

#include "base/clock.h"
#include "extentstore/drives.h"
#include "node/store/status.h"
#include "vdiskmap/maps.h"

namespace vdisk::node {

// Finds the extent groups that hold data and have lost their file, without the cost of a scrub. It
// takes one caller at a time.
class GroupFileCheck {
 public:
  GroupFileCheck(vdiskmap::Maps& maps, extentstore::Drives& drives, const Clock& clock)
      : maps_(maps), drives_(drives), clock_(clock) {}

  // In a large store this repeats its last answer for a while, so as to use a thousandth of a CPU,
  // or a hundredth while it has a problem to report.
  StoreStatus run();

 private:
  using GroupsOnDrives = std::map<GroupId, const extentstore::Drive*>;

  Result<GroupsOnDrives> find_lost(GroupsOnDrives unlisted);
  void drop_settled(GroupsOnDrives& unlisted);

  vdiskmap::Maps& maps_;
  extentstore::Drives& drives_;
  const Clock& clock_;
  StoreStatus last_;
  GroupsOnDrives last_absent_;  // The groups that stayed without a file at the last look.
  Clock::Time next_look_;
};

}  // namespace vdisk::node
