// The calls of Disks that send snapshots to other stores, and receive them.
//
// Changes are received into a nameless clone of their base. Only when all have come does the target
// get the snapshot, and then its content. A crash between the two leaves it whole, with a snapshot
// that it is not yet at; receiving that again, or for a mirror any later one, moves it on.
#include <algorithm>

#include "base/text.h"
#include "blockdev/catalog/devices.h"
#include "blockdev/catalog/disks.h"

namespace vdisk::blockdev {
namespace {

using vdiskmap::DiskId;
using vdiskmap::Ref;
using vdiskmap::SnapshotRecord;

SnapshotRecord record_of(const Delta& delta, Receipt receipt, DiskId disk, const Image& image) {
  return {disk,
          delta.name,
          image.size,
          image.root,
          image.generation,
          delta.created,
          {delta.id, receipt == Receipt::kMirror ? delta.series : "", true}};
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

Result<Changes> Disks::changes(const std::string& since, const std::string& text) {
  const Ref ref = VDISK_TRY(Ref::parse(text));
  const std::lock_guard lock(mutex_);
  const Found found = VDISK_TRY(find(ref));
  Changes made{context_.maps.nodes, {}, {}};
  if (!since.empty()) {
    const Found base = VDISK_TRY(find(VDISK_TRY(Ref::parse_snapshot(since))));
    made.from = VDISK_TRY(image_of(base));
    made.delta.base_name = base.ref().snapshot;
    made.delta.base = base.snapshot->lineage.id;
  }
  made.to = VDISK_TRY(image_of(found));
  made.delta.size = made.to.size;
  if (found.snapshot) {
    made.delta.name = found.snapshot->name;
    made.delta.created = found.snapshot->created;
    made.delta.id = found.snapshot->lineage.id;
    made.delta.series = found.snapshot->lineage.series;
  }
  made.device = attach_image(context_, {open_, found.disk.id, ref, nullptr}, made.to);
  return made;
}

Status Disks::mark_copied(const std::string& text) {
  const Ref ref = VDISK_TRY(Ref::parse_snapshot(text));
  const std::lock_guard lock(mutex_);
  return context_.maps.snapshots.mark_copied(VDISK_TRY(find(ref)).disk.id, ref.snapshot);
}

// With its journal folded in, so that its root is all that it holds.
Result<vdiskmap::DiskRecord> Disks::find_at_rest(const std::string& name) {
  vdiskmap::DiskRecord disk = VDISK_TRY(context_.maps.disks.find(name));
  if (!disk.content.journal.empty()) {
    VDISK_TRY(OpenDisks::Lease(open_, disk.id).disk());
    open_.wait_closed(disk.id);
    disk = VDISK_TRY(context_.maps.disks.find(name));
  }
  VDISK_TRY(check_not_held_elsewhere(disk));
  if (disk.content.journal.empty()) return disk;
  return fail(Code::kBusy, "disk {} is being written; stop what is using it", quote(name));
}

Result<bool> Disks::is_at(const vdiskmap::DiskRecord& disk, const SnapshotRecord& snapshot) {
  if (disk.content.size != snapshot.size) return false;
  const Changes between{context_.maps.nodes,
                        VDISK_TRY(image_of({disk, snapshot})),
                        {disk.content.size, disk.content.root, {}, {}}};
  Status compared = between.visit([](const Range&) { return fail(Code::kConflict, ""); });
  if (compared || compared.is(Code::kConflict)) return compared.has_value();
  return Failure(std::move(compared.error()));
}

// A copy that is promoted must have all that has arrived, also if a crash cut that receipt off.
Result<std::optional<SnapshotRecord>> Disks::find_arrived(const vdiskmap::DiskRecord& copy) {
  std::optional<SnapshotRecord> arrived;
  if (copy.landing_from == vdiskmap::Generation()) return arrived;
  const auto snapshots = VDISK_TRY(context_.maps.snapshots.list(copy.id));
  for (const SnapshotRecord& snapshot : snapshots) {
    if (snapshot.lineage.is_copied && snapshot.generation >= copy.landing_from) arrived = snapshot;
  }
  return arrived;
}

// Needs mutex_, with the disk detached.
Result<Disks::Landing> Disks::find_landing(const std::string& name, const Delta& delta,
                                           Receipt receipt) {
  const vdiskmap::DiskRecord disk = VDISK_TRY(find_at_rest(name));
  if (receipt != Receipt::kPlain && !disk.settings.read_only) {
    return fail(Code::kRefused,
                "disk {} is writable, so it is no mirror's copy; to make it one, set readonly=on",
                quote(name));
  }
  const auto snapshots = VDISK_TRY(context_.maps.snapshots.list(disk.id));
  const auto id_of = [](const SnapshotRecord& snapshot) { return snapshot.lineage.id; };
  const auto base = std::ranges::find(snapshots, delta.base, id_of);
  if (base == snapshots.end()) {
    return fail(Code::kRefused,
                "the stream holds changes since the sender's snapshot {}, which disk {} has not "
                "received; send since one that both have",
                quote(delta.base_name), quote(name));
  }
  Landing landing{{disk, *base}, {}, snapshots.back().generation >= disk.content.generation};
  if (const auto same = std::ranges::find(snapshots, delta.name, &SnapshotRecord::name);
      same != snapshots.end()) {
    if (id_of(*same) != delta.id) {
      return fail(Code::kExists, "disk {} has another snapshot {}; delete that first", quote(name),
                  quote(delta.name));
    }
    landing.existing = *same;
  }
  const auto has_overtaken = [&](const SnapshotRecord& later) {
    return later.lineage.is_copied && later.lineage.series == delta.series &&
           later.lineage.id != delta.id;
  };
  if (receipt == Receipt::kMirror && !delta.series.empty() &&
      std::any_of(std::next(base), snapshots.end(), has_overtaken)) {
    return fail(Code::kConflict, "disk {} has a later snapshot of that mirror than {}; try again",
                quote(name), quote(base->name));
  }

  if (VDISK_TRY(is_at(disk, *base))) return landing;
  // A copy may be behind its base, after a crash; and a promotion may find it ahead.
  const auto last = receipt == Receipt::kMirror ? base : snapshots.end();
  for (auto other = snapshots.begin(); receipt != Receipt::kPlain && other != last; ++other) {
    if (other->lineage.is_copied && VDISK_TRY(is_at(disk, *other))) return landing;
  }
  if (landing.existing && VDISK_TRY(is_at(disk, *landing.existing)))
    return fail(Code::kExists, "disk {} has received {} already", quote(name), quote(delta.name));
  return fail(Code::kRefused,
              "disk {} has changed since snapshot {}; to give that up, run 'vdisk rollback {}@{}'",
              quote(name), quote(base->name), name, base->name);
}

Result<std::unique_ptr<Draft>> Disks::receive(const std::string& name, const Delta& delta,
                                              Receipt receipt) {
  VDISK_TRY(vdiskmap::check_name(name));
  if (const Status sound = check_delta(delta); !sound)
    return fail(Code::kCorrupt, "the stream is damaged: {}", sound.error().message);
  if (!delta.base) {
    const std::lock_guard lock(mutex_);
    VDISK_TRY(check_free(name));
    return start_draft({}, delta.size, receipt == Receipt::kMirror,
                       [=, this](Disk& filled, DiskId id, uint64_t) {
                         return land_whole(name, delta, receipt, filled, id);
                       });
  }
  if (context_.maps.disks.find(name).is(Code::kNotFound)) {
    return fail(Code::kNotFound,
                "the stream holds changes since snapshot {}, and there is no disk {}; send one "
                "without --since first",
                quote(delta.base_name), quote(name));
  }
  const auto lock = VDISK_TRY(lock_detached({name, ""}, false));
  const Landing landing = VDISK_TRY(find_landing(name, delta, receipt));
  const Others::Scope announced = VDISK_TRY(context_.others.announce());
  return start_draft(VDISK_TRY(image_of(landing.base)), delta.size, false,
                     [=, this](Disk& filled, DiskId, uint64_t) {
                       return land_changes(name, delta, receipt, filled);
                     });
}

Status Disks::land_whole(const std::string& name, const Delta& delta, Receipt receipt, Disk& filled,
                         DiskId id) {
  const std::lock_guard lock(mutex_);
  VDISK_TRY(check_free(name));
  const Others::Scope announced = VDISK_TRY(context_.others.announce());
  const Image image = VDISK_TRY(filled.capture());
  const SnapshotRecord snapshot = record_of(delta, receipt, id, image);
  VDISK_TRY(context_.maps.snapshots.add({&snapshot, 1}));
  return context_.maps.disks.set_name(id, "", name);
}

Status Disks::land_changes(const std::string& name, const Delta& delta, Receipt receipt,
                           Disk& filled) {
  VDISK_TRY(filled.checkpoint());  // The long part, before any lock.
  DiskId landed;
  {
    const auto lock = VDISK_TRY(lock_detached({name, ""}, false));
    const Landing landing = VDISK_TRY(find_landing(name, delta, receipt));
    const vdiskmap::DiskRecord& disk = landing.base.disk;
    const Others::Scope announced = VDISK_TRY(context_.others.announce());
    Image image =
        VDISK_TRY(landing.existing ? image_of({disk, landing.existing}) : filled.capture());
    // Generations order the snapshots, and one that is half way has had this one.
    image.generation = disk.content.generation + (landing.is_half_way ? 1 : 0);
    VDISK_TRY(context_.maps.disks.begin_landing(disk.id, disk.epoch, image.generation));
    const SnapshotRecord snapshot = record_of(delta, receipt, disk.id, image);
    if (!landing.existing) VDISK_TRY(context_.maps.snapshots.add({&snapshot, 1}));
    Status moved = context_.maps.disks.reset(
        disk.id, image.size, image.root, disk.epoch,
        {.read_only = receipt == Receipt::kPromotion ? std::optional(false) : std::nullopt});
    // After a conflict it stays: the winner may have found it here, and vouched for it.
    if (moved.is(Code::kNotFound)) best_effort(context_.maps.snapshots.remove(disk.id, delta.name));
    VDISK_TRY(std::move(moved));
    context_.budget.count_release();
    landed = disk.id;
  }
  if (receipt == Receipt::kMirror && !delta.series.empty())
    best_effort(drop_superseded(landed, delta));  // Or else the next one does.
  return {};
}

Status Disks::drop_superseded(DiskId id, const Delta& delta) {
  const auto snapshots = VDISK_TRY(context_.maps.snapshots.list(id));
  const auto received = std::ranges::find(snapshots, delta.name, &SnapshotRecord::name);
  for (auto old = snapshots.begin(); received != snapshots.end() && old != received; ++old) {
    if (old->lineage.is_copied && old->lineage.series == delta.series)
      best_effort(remove_snapshot(*old));  // It may be attached.
  }
  return {};
}

}  // namespace vdisk::blockdev
