// How well a cluster's data is replicated, as Repairer::assess finds it for 'vdisk status'.
#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "base/ids.h"

namespace vdisk::blockdev {

struct DataHealth {
  uint64_t wanted_copies = 0;  // How many replicas each extent group should have.
  uint64_t groups = 0;
  uint64_t degraded = 0;        // Groups with fewer readable replicas than are wanted.
  uint64_t one_copy = 0;        // Degraded groups with one readable replica.
  uint64_t unreadable = 0;      // Degraded groups with none.
  uint64_t repair_bytes = 0;    // What the repairs that are possible now have to copy.
  uint64_t repair_seconds = 0;  // An estimate of how long that will take.

  // What one node holds.
  struct Share {
    uint64_t groups = 0;
    uint64_t bytes = 0;
    uint64_t only_here = 0;  // Groups of which no other node has a readable replica.
    uint64_t free = 0;
  };
  std::map<NodeId, Share> nodes;
  std::vector<NodeId> silent = {};  // Nodes that count as up, but have just failed to answer.
  std::map<NodeId, std::string> silence_causes = {};
  // The problems of the other nodes' drives. Each line names the node and the drive.
  std::vector<std::string> drive_problems = {};
  // Damaged replicas whose repair has to wait, such as for a replica that cannot be read now.
  uint64_t damaged_copies = 0;
};

}  // namespace vdisk::blockdev
