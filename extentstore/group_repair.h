// Repairs one replica of an extent group from the others, or fills a new replica. The checksums of
// a record or slice cover its group and its position, so an intact one from any replica is correct.
#pragma once

#include <functional>
#include <span>

#include "extentstore/group_file.h"

namespace vdisk::extentstore {

struct RepairReport {
  uint64_t fetched = 0;       // How many bytes were copied from other replicas.
  uint64_t unrepairable = 0;  // How many records, slices or headers are intact in no replica.
};

// Reads a replica's raw bytes, and returns fewer if its file ends sooner. Fails with kIo if its
// drive cannot read some of them, and with kCorrupt if the replica has no file.
using ReplicaReader = std::function<Result<std::string>(uint64_t offset, uint64_t length)>;
Result<std::string> read_replica(const GroupFile& group, uint64_t offset, uint64_t length);

struct RepairPlan {
  Encoding encoding = Encoding::kRecords;
  uint64_t from = 0;    // The first record to check. A packed group is always checked whole.
  uint64_t length = 0;  // The group's length, in records, or in bytes for a packed group.
  std::span<const ReplicaReader> others;
  // Called before each chunk, to limit the rate. An error stops the repair.
  std::function<Status(uint64_t bytes)> pace;
};

// The replica is durable on success. What is damaged in every replica stays damaged, and is counted
// in the report. If such damage is found while some replica could not be read, this fails with
// kUnavailable instead, since that replica may have the data intact.
Result<RepairReport> repair_group(const GroupFile& group, const RepairPlan& plan);

}  // namespace vdisk::extentstore
