// The whole key space of the metastore. See docs/formats.md.
#pragma once

#include <string>
#include <string_view>

#include "vdiskmap/types.h"

namespace vdisk::vdiskmap::keys {

inline constexpr std::string_view kIdCounter = "c";
inline constexpr std::string_view kDisks = "d";
inline constexpr std::string_view kExtents = "e";
inline constexpr std::string_view kFingerprints = "f";
inline constexpr std::string_view kGroups = "g";
inline constexpr std::string_view kGates = "h";
inline constexpr std::string_view kFailedSyncs = "l";
inline constexpr std::string_view kMapNodes = "m";
inline constexpr std::string_view kNames = "n";
inline constexpr std::string_view kLastScrub = "p";
inline constexpr std::string_view kTurn = "q";
inline constexpr std::string_view kSnapshots = "s";
inline constexpr std::string_view kSnapshotSets = "t";

// The prefix, then the id in 8 big-endian bytes.
std::string with_id(std::string_view prefix, uint64_t id);
// The id in such a key, and what follows it.
uint64_t id_in(std::string_view key);
std::string_view after_id(std::string_view key);

inline std::string of(DiskId id) { return with_id(kDisks, id.value); }
inline std::string of(ExtentId id) { return with_id(kExtents, id.value); }
inline std::string of(GroupId id) { return with_id(kGroups, id.value); }
inline std::string of(MapNodeId id) { return with_id(kMapNodes, id.value); }
inline std::string of_name(std::string_view name) { return std::string(kNames).append(name); }
inline std::string of_snapshot(DiskId disk, std::string_view name) {
  return with_id(kSnapshots, disk.value).append(name);
}

}  // namespace vdisk::vdiskmap::keys
