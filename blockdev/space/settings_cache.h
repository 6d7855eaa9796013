// Looks up, for one pass, whether to dedup and compress an extent. The settings are those of the
// disk that wrote the extent, or the defaults if that disk has been deleted. If the disk's record
// cannot be read, both are off.
#pragma once

#include <map>

#include "vdiskmap/disk_catalog.h"
#include "vdiskmap/extent_map.h"

namespace vdisk::blockdev {

class SettingsCache {
 public:
  explicit SettingsCache(vdiskmap::DiskCatalog& disks) : disks_(disks) {}

  vdiskmap::DiskSettings of(const vdiskmap::Extent& extent) {
    const auto [found, is_new] = known_.try_emplace(extent.author.disk);
    if (is_new) {
      const auto disk = disks_.get(extent.author.disk);
      if (!disk.is(Code::kNotFound))
        found->second = disk ? disk->settings : vdiskmap::DiskSettings{false, false};
    }
    return found->second;
  }

 private:
  vdiskmap::DiskCatalog& disks_;
  std::map<vdiskmap::DiskId, vdiskmap::DiskSettings> known_;
};

}  // namespace vdisk::blockdev
