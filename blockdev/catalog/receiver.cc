#include "blockdev/catalog/receiver.h"

#include <algorithm>

#include "base/text.h"
#include "blockdev/catalog/validation.h"

namespace vdisk::blockdev {
namespace {

using vdiskmap::DiskId;

using vdiskmap::SnapshotRecord;

SnapshotRecord record_of(const Delta& delta, ReceiveMode mode, DiskId disk, const Image& image) {
  return {disk,
          delta.name,
          image.size,
          image.root,
          image.generation,
          delta.created,
          {delta.id, mode == ReceiveMode::kMirror ? delta.series : "", true}};
}

Status check_delta(const Delta& delta) {
  VDISK_TRY(vdiskmap::check_name(delta.name));
  if (!delta.series.empty()) VDISK_TRY(vdiskmap::check_name(delta.series));
  if (delta.base) VDISK_TRY(vdiskmap::check_name(delta.base_name));
  if (!delta.base && !delta.base_name.empty()) return fail(Code::kInvalid, "its base has no id");
  if (!delta.id || delta.id == delta.base) return fail(Code::kInvalid, "it has no id of its own");
  return check_size(delta.size);
}

}  // namespace

Result<std::unique_ptr<Draft>> Receiver::receive(const std::string& name, const Delta& delta,
                                                 ReceiveMode mode) {
  VDISK_TRY(vdiskmap::check_name(name));
  if (const Status sound = check_delta(delta); !sound)
    return fail(Code::kCorrupt, "the stream is damaged: {}", sound.error().message);
  if (!delta.base) {
    const CatalogLock lock = VDISK_TRY(locks_.lock_names({name}));
    VDISK_TRY(checks_.check_name_free(lock, name));
    return nameless_.start_draft(lock, {}, nullptr, delta.size, mode == ReceiveMode::kMirror,
                                 [=, this](Disk& filled, DiskId id, uint64_t) {
                                   return publish_new_disk(name, delta, mode, filled, id);
                                 });
  }
  if (maps_.disks.find(name).is(Code::kNotFound)) {
    return fail(Code::kNotFound,
                "the stream holds changes since snapshot {}, and there is no disk {}; send one "
                "without --since first",
                quote(delta.base_name), quote(name));
  }
  const CatalogLock lock = VDISK_TRY(checks_.lock_detached({name, ""}));
  const ReceiveTarget target = VDISK_TRY(targets_.find(lock, name, delta, mode));
  const Images::Shared base = VDISK_TRY(images_.capture_to_share(target.base));
  return nameless_.start_draft(lock, base.image, &target.base.disk, delta.size, false,
                               [=, this, id = target.base.disk.id](Disk& filled, DiskId, uint64_t) {
                                 return publish_changes(name, id, delta, mode, filled);
                               });
}

Status Receiver::publish_new_disk(const std::string& name, const Delta& delta, ReceiveMode mode,
                                  Disk& filled, DiskId id) {
  const CatalogLock lock = VDISK_TRY(locks_.lock_names({name}));
  VDISK_TRY(checks_.check_name_free(lock, name));
  const Images::Shared shared = VDISK_TRY(images_.capture_to_share(filled));
  const SnapshotRecord snapshot = record_of(delta, mode, id, shared.image);
  VDISK_TRY(maps_.snapshots.add({&snapshot, 1}));
  return maps_.disks.set_name(id, "", name);
}

Status Receiver::publish_changes(const std::string& name, DiskId target_id, const Delta& delta,
                                 ReceiveMode mode, Disk& filled) {
  VDISK_TRY(filled.checkpoint());  // This is the long part, so it comes before the lock.
  {
    const CatalogLock lock = VDISK_TRY(checks_.lock_detached({name, ""}));
    const ReceiveTarget target = VDISK_TRY(targets_.find(lock, name, delta, mode));
    const vdiskmap::DiskRecord& disk = target.base.disk;
    // The draft shares data with the disk that it began from, and gc must know who shares what.
    if (disk.id != target_id)
      return fail(Code::kConflict, "another disk has been given the name {}; try again",
                  quote(name));
    Images::Shared shared =
        VDISK_TRY(target.existing ? images_.capture_to_share(CatalogEntry{disk, target.existing})
                                  : images_.capture_to_share(filled));
    Image& image = shared.image;
    // Generations order a disk's snapshots. If the disk is behind its last snapshot, that snapshot
    // has the disk's present generation already.
    image.generation = disk.content.generation + (target.is_behind_last_snapshot ? 1 : 0);
    VDISK_TRY(maps_.disks.begin_receiving(disk.id, disk.epoch, image.generation));
    const SnapshotRecord snapshot = record_of(delta, mode, disk.id, image);
    if (!target.existing) VDISK_TRY(maps_.snapshots.add({&snapshot, 1}));
    Status moved = maps_.disks.reset(
        disk.id, image.size, image.root, disk.epoch,
        {.read_only = mode == ReceiveMode::kPromotion ? std::optional(false) : std::nullopt});
    // The snapshot is removed only if its disk is gone. After a conflict it stays, since the
    // receive that won may have found it here, and told its sender that it has arrived.
    if (moved.is(Code::kNotFound)) best_effort(maps_.snapshots.remove(disk.id, delta.name));
    VDISK_TRY(std::move(moved));
    budget_.count_release();
  }
  if (mode == ReceiveMode::kMirror && !delta.series.empty())
    best_effort(drop_superseded(target_id, delta));  // If this fails, the next receive drops them.
  return {};
}

// Removes the earlier snapshots of the mirror's series.
Status Receiver::drop_superseded(DiskId id, const Delta& delta) {
  const auto snapshots = VDISK_TRY(maps_.snapshots.list(id));
  const auto received = std::ranges::find(snapshots, delta.name, &SnapshotRecord::name);
  for (auto old = snapshots.begin(); received != snapshots.end() && old != received; ++old) {
    if (old->lineage.is_copied && old->lineage.series == delta.series)
      best_effort(snapshots_.remove_by_id(*old));  // One that is attached stays.
  }
  return {};
}

}  // namespace vdisk::blockdev
