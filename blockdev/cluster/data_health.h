#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "base/ids.h"

namespace vdisk::blockdev {

// How safe a cluster's data is. The counts are of extent groups.
struct DataHealth {
  uint64_t wanted_copies = 0;
  uint64_t groups = 0;
  uint64_t degraded = 0;  // With fewer copies that can be read than are wanted. Of those:
  uint64_t one_copy = 0;
  uint64_t unreadable = 0;
  uint64_t repair_bytes = 0;  // That can be copied now.
  uint64_t repair_seconds = 0;

  struct Share {
    uint64_t groups = 0;
    uint64_t bytes = 0;
    uint64_t only_here = 0;  // No other node that is up has them.
    uint64_t free = 0;
  };
  std::map<NodeId, Share> nodes;
  std::vector<NodeId> silent = {};  // They still count as up, but have just failed to answer.
  std::map<NodeId, std::string> silence_causes = {};
  std::vector<std::string> drive_problems = {};  // Of the other nodes. Each names node and drive.
  uint64_t damaged_copies = 0;  // They wait to be mended from a copy that cannot be read now.
};

}  // namespace vdisk::blockdev
