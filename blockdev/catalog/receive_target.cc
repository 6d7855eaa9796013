#include "blockdev/catalog/receive_target.h"

#include <algorithm>
#include <array>

#include "base/text.h"
#include "blockdev/catalog/changes.h"

namespace vdisk::blockdev {

using vdiskmap::SnapshotRecord;

// Folds the disk's journal in, if it has one, so that its root is all that it holds.
Result<vdiskmap::DiskRecord> ReceiveTargets::find_without_journal(const CatalogLock& lock,
                                                                  const std::string& name) {
  vdiskmap::DiskRecord disk = VDISK_TRY(lock.find_disk(name));
  if (!disk.content.journal.empty()) {
    VDISK_TRY(OpenDisks::Handle(open_, disk.id).disk(Takeover::kForce));
    open_.wait_closed(disk.id);
    disk = VDISK_TRY(lock.find_disk(name));
  }
  VDISK_TRY(checks_.check_not_open_elsewhere(disk));
  if (disk.content.journal.empty()) return disk;
  return fail(Code::kBusy, "disk {} is being written; stop what is using it", quote(name));
}

// While defragmenting is under way or has been cut off, the disk has blocks in new places that the
// snapshot still has in their old ones. So where the maps differ a little, the bytes decide.
Result<bool> ReceiveTargets::has_content_of(const vdiskmap::DiskRecord& disk,
                                            const SnapshotRecord& snapshot) {
  if (disk.content.size != snapshot.size) return false;
  const Changes between{maps_.map_nodes,
                        VDISK_TRY(images_.capture({disk, snapshot})),
                        {disk.content.size, disk.content.root, {}, {}}};
  const std::array devices{reader_.open(between.from), reader_.open(between.to)};
  uint64_t may_compare = 64 * kMiB;  // Twice what one step of defragmenting rewrites.
  Status compared = between.visit([&](const Range& range) -> Status {
    if (!range.data || range.length > may_compare) return fail(Code::kConflict, "");
    may_compare -= range.length;
    for (uint64_t done = 0; done < range.length; done += kMiB) {
      std::array<std::string, 2> bytes;
      for (size_t side = 0; side < 2; ++side) {
        bytes[side].resize(std::min(kMiB, range.length - done));
        Status read = devices[side]->read(range.offset + done, bytes[side]);
        if (!read) return read.is(Code::kCorrupt) ? fail(Code::kConflict, "") : read;
      }
      if (bytes[0] != bytes[1]) return fail(Code::kConflict, "");
    }
    return {};
  });
  if (compared || compared.is(Code::kConflict)) return compared.has_value();
  return Failure(std::move(compared.error()));
}

Result<ReceiveTarget> ReceiveTargets::find(const CatalogLock& lock, const std::string& name,
                                           const Delta& delta, ReceiveMode mode) {
  const vdiskmap::DiskRecord disk = VDISK_TRY(find_without_journal(lock, name));
  if (mode != ReceiveMode::kPlain && !disk.settings.read_only) {
    return fail(Code::kRefused,
                "disk {} is writable, so it is no mirror's copy; to make it one, set readonly=on",
                quote(name));
  }
  const auto snapshots = VDISK_TRY(maps_.snapshots.list(disk.id));
  const auto id_of = [](const SnapshotRecord& snapshot) { return snapshot.lineage.id; };
  const auto base = std::ranges::find(snapshots, delta.base, id_of);
  if (base == snapshots.end()) {
    return fail(Code::kRefused,
                "the stream holds changes since the sender's snapshot {}, which disk {} has not "
                "received; send since one that both have",
                quote(delta.base_name), quote(name));
  }
  ReceiveTarget target{{disk, *base}, {}, snapshots.back().generation >= disk.content.generation};
  if (const auto same = std::ranges::find(snapshots, delta.name, &SnapshotRecord::name);
      same != snapshots.end()) {
    if (id_of(*same) != delta.id) {
      return fail(Code::kExists, "disk {} has another snapshot {}; delete that first", quote(name),
                  quote(delta.name));
    }
    target.existing = *same;
  }
  const auto has_overtaken = [&](const SnapshotRecord& later) {
    return later.lineage.is_copied && later.lineage.series == delta.series &&
           later.lineage.id != delta.id;
  };
  if (mode == ReceiveMode::kMirror && !delta.series.empty() &&
      std::any_of(std::next(base), snapshots.end(), has_overtaken)) {
    return fail(Code::kConflict, "disk {} has a later snapshot of that mirror than {}; try again",
                quote(name), quote(base->name));
  }

  if (VDISK_TRY(has_content_of(disk, *base))) return target;
  // A mirror's copy may have the content of another received snapshot. After a crash that is an
  // earlier one than the base, and for a promotion it may also be a later one.
  const auto last = mode == ReceiveMode::kMirror ? base : snapshots.end();
  for (auto other = snapshots.begin(); mode != ReceiveMode::kPlain && other != last; ++other) {
    if (other->lineage.is_copied && VDISK_TRY(has_content_of(disk, *other))) return target;
  }
  if (target.existing && VDISK_TRY(has_content_of(disk, *target.existing)))
    return fail(Code::kExists, "disk {} has received {} already", quote(name), quote(delta.name));
  return fail(Code::kRefused,
              "disk {} has changed since snapshot {}; to give that up, run 'vdisk rollback {}@{}'",
              quote(name), quote(base->name), name, base->name);
}

}  // namespace vdisk::blockdev
