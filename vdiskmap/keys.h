// Builds and parses the keys of the catalog and the maps. metastore/key_space.h has the table of
// their prefixes and layouts.
#pragma once

#include <string>
#include <string_view>

#include "metastore/key_space.h"
#include "vdiskmap/types.h"

namespace vdisk::vdiskmap::keys {

// The prefixes, such as keys::kDisks. A prefix with nothing after it is a whole key.
using namespace metastore::store_keys;

// Returns the prefix followed by the id in 8 big-endian bytes.
std::string with_id(std::string_view prefix, uint64_t id);
// Returns the prefix followed by both ids.
std::string with_ids(std::string_view prefix, uint64_t first, uint64_t second);
// These three take apart a key that starts in that way.
uint64_t id_in(std::string_view key);
std::string_view after_id(std::string_view key);
uint64_t second_id_in(std::string_view key);

inline std::string of(DiskId id) { return with_id(kDisks, id.value); }
inline std::string of(ExtentId id) { return with_id(kExtents, id.value); }
inline std::string of(GroupId id) { return with_id(kGroups, id.value); }
inline std::string of(MapNodeId id) { return with_id(kMapNodes, id.value); }
inline std::string of_failed_sync(DiskId disk) { return with_id(kFailedSyncs, disk.value); }
inline std::string of_fingerprint(uint64_t value) { return with_id(kFingerprints, value); }
inline std::string of_intent(NodeId node) { return with_id(kIntents, node.value); }
inline std::string of_snapshot_set(uint64_t set) { return with_id(kSnapshotSets, set); }
inline std::string of_dropped_root(DiskId disk, uint64_t id) {
  return with_ids(kDroppedRoots, disk.value, id);
}
inline std::string of_group_extents(GroupId group, uint64_t id) {
  return with_ids(kGroupExtents, group.value, id);
}
inline std::string of_loan(ExtentId source, ExtentId duplicate) {
  return with_ids(kLoans, source.value, duplicate.value);
}
inline std::string of_name(std::string_view name) { return std::string(kNames).append(name); }
// With an empty `name`, this is the prefix of all of the disk's snapshots.
inline std::string of_snapshot(DiskId disk, std::string_view name) {
  return with_id(kSnapshots, disk.value).append(name);
}

}  // namespace vdisk::vdiskmap::keys
