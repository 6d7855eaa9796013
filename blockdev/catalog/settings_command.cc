#include "blockdev/catalog/settings_command.h"

#include "blockdev/catalog/validation.h"

namespace vdisk::blockdev {

using vdiskmap::DiskRecord;
using vdiskmap::SnapshotRecord;

Status SettingsCommand::set(const std::string& name, const vdiskmap::SettingsChange& change) {
  VDISK_TRY(vdiskmap::check_name(name));
  VDISK_TRY(vdiskmap::check_settings(change));
  const bool flips_read_only =
      change.read_only && change.read_only != VDISK_TRY(maps_.disks.find(name)).settings.read_only;
  const CatalogLock lock =
      VDISK_TRY(flips_read_only ? checks_.lock_detached({name, ""}) : locks_.lock_names({name}));
  const DiskRecord disk = VDISK_TRY(lock.find_disk(name));
  if (flips_read_only) VDISK_TRY(checks_.check_not_open_elsewhere(disk));
  vdiskmap::SettingsChange made = change;
  if (!flips_read_only) made.read_only.reset();
  const auto unapplied = flips_read_only ? VDISK_TRY(find_unapplied(disk)) : std::nullopt;
  if (unapplied) {
    const Images::Shared shared = VDISK_TRY(images_.capture_to_share({disk, unapplied}));
    VDISK_TRY(maps_.disks.reset(disk.id, shared.image.size, shared.image.root, disk.epoch, made));
  } else {
    VDISK_TRY(maps_.disks.change_settings(disk.id, made, disk.epoch));
  }
  traffic_.update(disk.id);
  ++changes_;
  budget_.count_release();  // This makes the passes look at the store again, with the new settings.
  return {};
}

// A crash in a receive can leave a mirror's copy with a snapshot whose content the disk itself
// never got (see receiver.h). A copy that becomes writable must have that content, so this finds
// the latest such snapshot.
Result<std::optional<SnapshotRecord>> SettingsCommand::find_unapplied(const DiskRecord& copy) {
  std::optional<SnapshotRecord> latest;
  if (copy.receiving_from == vdiskmap::Generation()) return latest;
  const auto snapshots = VDISK_TRY(maps_.snapshots.list(copy.id));
  for (const SnapshotRecord& snapshot : snapshots) {
    if (snapshot.lineage.is_copied && snapshot.generation >= copy.receiving_from) latest = snapshot;
  }
  return latest;
}

}  // namespace vdisk::blockdev
