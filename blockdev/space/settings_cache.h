// Looks up, for one pass, whether to dedup and compress an extent. The settings are those of the
// disk that wrote the extent, or the defaults if that disk has been deleted. If the disk's record
// cannot be read, both are off.
#pragma once

#include <map>

#include "vdiskmap/maps.h"

namespace vdisk::blockdev {

enum class Setting : bool { kDedup, kCompression };

class SettingsCache {
 public:
  explicit SettingsCache(vdiskmap::DiskCatalog& disks) : disks_(disks) {}

  vdiskmap::DiskSettings of(const vdiskmap::Extent& extent) { return of(extent.author.disk); }

  // Returns the stamp for a group with those extents, as GroupUsage describes it.
  Result<uint64_t> stamp_for(Setting setting, const vdiskmap::ExtentsById& extents);
  // Whether the pass has to look at a group that has that stamp.
  Result<bool> has_work(Setting setting, uint64_t stamp);

 private:
  vdiskmap::DiskSettings of(vdiskmap::DiskId disk);
  Result<uint64_t> stamp_of_several(Setting setting);

  vdiskmap::DiskCatalog& disks_;
  std::map<vdiskmap::DiskId, vdiskmap::DiskSettings> known_;
  std::map<Setting, uint64_t> stamps_of_several_;
};

}  // namespace vdisk::blockdev
