// Finds disks and snapshots in the catalog. A command that acts on what it finds looks it up
// through its CatalogLock instead.
#pragma once

#include <optional>

#include "blockdev/catalog/info.h"
#include "vdiskmap/maps.h"
#include "vdiskmap/names.h"

namespace vdisk::blockdev {

// A disk, or one of its snapshots.
struct CatalogEntry {
  vdiskmap::DiskRecord disk;
  std::optional<vdiskmap::SnapshotRecord> snapshot;

  vdiskmap::Ref ref() const { return {disk.name, snapshot ? snapshot->name : ""}; }
};

// Both fail with kNotFound, and a message for the user.
Result<CatalogEntry> find_by_name(vdiskmap::Maps& maps, const vdiskmap::Ref& ref);
Result<CatalogEntry> find_by_id(vdiskmap::Maps& maps, const ImageId& id);

}  // namespace vdisk::blockdev
