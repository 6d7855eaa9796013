#include "blockdev/space/settings_cache.h"

#include <set>

#include "base/checksum.h"

namespace vdisk::blockdev {
namespace {

bool is_on(Setting setting, const vdiskmap::DiskSettings& settings) {
  return setting == Setting::kDedup ? settings.dedup : settings.compression;
}

}  // namespace

vdiskmap::DiskSettings SettingsCache::of(vdiskmap::DiskId id) {
  const auto [found, is_new] = known_.try_emplace(id);
  if (is_new) {
    const auto disk = disks_.get(id);
    if (!disk.is(Code::kNotFound))
      found->second = disk ? disk->settings : vdiskmap::DiskSettings{false, false};
  }
  return found->second;
}

Result<uint64_t> SettingsCache::stamp_of_several(Setting setting) {
  if (!stamps_of_several_.contains(setting)) {
    std::string ids;
    VDISK_TRY(disks_.for_each([&](const vdiskmap::DiskRecord& disk) {
      // A disk whose settings this pass has used counts with those, even if they have changed.
      if (!is_on(setting, known_.try_emplace(disk.id, disk.settings).first->second))
        put_varint(ids, disk.id.value);
      return Status();
    }));
    stamps_of_several_[setting] = checksum(ids) | 3;
  }
  return stamps_of_several_[setting];
}

Result<uint64_t> SettingsCache::stamp_for(Setting setting, const vdiskmap::ExtentsById& extents) {
  std::set<vdiskmap::DiskId> turned_off;
  for (const auto& [id, stored] : extents) {
    const vdiskmap::Extent& extent = stored.extent;
    const bool is_done = setting == Setting::kDedup ? extent.deduped : extent.compression_tried;
    if (is_done || stored.still_needed().none()) continue;
    if (is_on(setting, of(extent))) return vdiskmap::GroupUsage::kPending;
    turned_off.insert(extent.author.disk);
  }
  if (turned_off.empty()) return vdiskmap::GroupUsage::kDone;
  return turned_off.size() == 1 ? 2 * turned_off.begin()->value : stamp_of_several(setting);
}

Result<bool> SettingsCache::has_work(Setting setting, uint64_t stamp) {
  if (stamp <= vdiskmap::GroupUsage::kPending) return stamp == vdiskmap::GroupUsage::kPending;
  if (stamp % 2 == 0) return is_on(setting, of(vdiskmap::DiskId{stamp / 2}));
  return stamp != VDISK_TRY(stamp_of_several(setting));
}

}  // namespace vdisk::blockdev
