#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "blockdev/cluster/data_health.h"
#include "metastore/cluster/cluster_view.h"

namespace vdisk::node {

enum class Health : uint8_t {
  kOk = 0,
  kDegraded = 1,  // Some disk or drive is in trouble.
  kFailed = 2,    // Nothing can be written.
};

struct DriveStatus {
  std::string folder;
  uint64_t free = 0;
  std::string problem;  // Empty if it works.
  uint64_t capacity = 0;
};

struct StoreStatus {
  bool serving = false;
  std::optional<int64_t> pid;  // None if the store is held only to answer this question.
  Health health = Health::kOk;
  std::vector<std::string> problems;
  std::vector<DriveStatus> drives;
  uint64_t disks = 0;
  uint64_t attachments = 0;
  std::optional<metastore::ClusterView> cluster;
  std::optional<blockdev::DataHealth> data;  // In a cluster whose metadata is available.
};

}  // namespace vdisk::node
