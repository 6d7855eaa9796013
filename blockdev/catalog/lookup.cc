#include "blockdev/catalog/lookup.h"

#include "base/text.h"

namespace vdisk::blockdev {

Result<CatalogEntry> find_by_name(vdiskmap::Maps& maps, const vdiskmap::Ref& ref) {
  CatalogEntry found{VDISK_TRY(maps.disks.find(ref.disk)), {}};
  if (!ref.is_snapshot()) return found;
  auto snapshot = maps.snapshots.find(found.disk.id, ref.snapshot);
  if (snapshot.is(Code::kNotFound)) {
    return fail(Code::kNotFound, "there is no snapshot {}; see 'vdisk info {}'", quote(ref.text()),
                ref.disk);
  }
  found.snapshot = VDISK_TRY(std::move(snapshot));
  return found;
}

Result<CatalogEntry> find_by_id(vdiskmap::Maps& maps, const ImageId& id) {
  auto disk = maps.disks.get(id.disk);
  if (disk.is(Code::kNotFound) || (disk && disk->name.empty())) {
    return fail(Code::kNotFound, "the disk has been deleted");
  }
  CatalogEntry found{VDISK_TRY(std::move(disk)), {}};
  if (id.snapshot.empty()) return found;
  found.snapshot = VDISK_TRY(maps.snapshots.find(id.disk, id.snapshot));
  if (found.snapshot->generation == id.generation) return found;
  return fail(Code::kNotFound, "the snapshot has been deleted");
}

}  // namespace vdisk::blockdev
