// What 'vdisk status' and the metrics report about a store.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "blockdev/cluster/data_health.h"
#include "metastore/cluster/cluster_view.h"
#include "vdiskmap/store_format.h"

namespace vdisk::node {

enum class Health : uint8_t {
  kOk = 0,
  kDegraded = 1,  // Some part cannot do its job, or could not after a restart.
  kFailed = 2,    // Nothing can be written.
};

// The kind of a problem. docs/operating.md says what each means.
enum class Cause : uint8_t {
  kDrive,
  kDriveFull,
  kDisk,
  kDamage,
  kMetadata,
  kStoreFolder,
  kSocket,
  kResources,
  kUnresponsive,
  kGc,
  kScrub,
  kSnapshot,
  kNode,
  kEtcd,
  kCopies,
  kOther,  // From a server of another release.
};

// The names of the causes, in the order of Cause. They are in the JSON, the metrics and the control
// service.
inline constexpr std::array kCauseNames{"drive",        "drive_full",   "disk",   "damage",
                                        "metadata",     "store_folder", "socket", "resources",
                                        "unresponsive", "gc",           "scrub",  "snapshot",
                                        "node",         "etcd",         "copies", "other"};

const char* name_of(Cause cause);
Cause cause_named(std::string_view name);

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
  std::vector<Cause> causes;  // One for each problem.
  std::vector<DriveStatus> drives;
  std::optional<uint64_t> disks;  // None unless the whole catalog could be read.
  uint64_t attachments = 0;
  std::optional<metastore::ClusterView> cluster;
  std::optional<blockdev::DataHealth> data;  // In a cluster whose metadata is available.
  // None if the metadata cannot be read, or if release 0.1.0 holds the store.
  std::optional<vdiskmap::Format> format = {};

  // Adds the problem, and makes the health at least as bad as `severity`.
  void add_problem(Cause cause, std::string line, Health severity = Health::kDegraded);
  // Adds what a check of some part has found. A line that is here already is left out.
  void merge(const StoreStatus& part);
};

}  // namespace vdisk::node
