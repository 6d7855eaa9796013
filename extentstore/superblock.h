// The layout of a drive's folder, and the file in it that says whose drive it is.
#pragma once

#include <string>

#include "base/file_system.h"
#include "base/ids.h"

namespace vdisk::extentstore {

inline constexpr const char* kSuperblockFile = "vdisk-drive";
inline constexpr const char* kNewSuperblockFile = "vdisk-drive.new";
inline constexpr const char* kProbeFile = "probe";
inline constexpr const char* kGroupsFolder = "groups";

struct DriveIdentity {
  StoreId store;
  NodeId node;
  DriveId drive;

  bool operator==(const DriveIdentity&) const = default;
};

Result<DriveIdentity> read_superblock(FileSystem& files, const std::string& folder);
// Replaces the superblock atomically and durably.
Status write_superblock(FileSystem& files, const std::string& folder, DriveIdentity identity);

}  // namespace vdisk::extentstore
