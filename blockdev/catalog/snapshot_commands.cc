#include "blockdev/catalog/snapshot_commands.h"

#include <deque>

#include "base/text.h"
#include "base/thread_group.h"

namespace vdisk::blockdev {
namespace {

using vdiskmap::DiskId;
using vdiskmap::Ref;
using vdiskmap::SnapshotRecord;

Result<std::vector<Ref>> parse_snapshots(std::span<const std::string> texts) {
  constexpr size_t kMost = vdiskmap::SnapshotCatalog::kMaxAtOnce;
  if (texts.empty() || texts.size() > kMost) {
    return fail(Code::kInvalid, "give from 1 to {} snapshots to take at once", kMost);
  }
  std::vector<Ref> refs;
  std::set<std::string_view> seen;
  for (const std::string& text : texts) {
    Ref ref = VDISK_TRY(Ref::parse_snapshot(text));
    if (!seen.insert(text).second) {
      return fail(Code::kInvalid, "{} is given twice; name it once", quote(text));
    }
    refs.push_back(std::move(ref));
  }
  return refs;
}

// Takes the disks side by side, and returns whether it got them all without asking any owner.
bool take_unused(OpenDisks& open, std::deque<OpenDisks::Handle>& handles) {
  std::atomic<bool> has_all = true;
  run_jobs(handles.size(), open.disks_at_once(), [&](size_t at) {
    if (has_all && !handles[at].take(Takeover::kIfPresumedDead)) has_all = false;
  });
  return has_all;
}

// The waits for the leases of dead owners overlap. Disks that must be handed over are taken in the
// order of their ids, or else two nodes could each keep a disk that the other is waiting for.
Result<std::vector<Disk*>> open_together(OpenDisks& open,
                                         const std::map<DiskId, std::string>& names,
                                         std::deque<OpenDisks::Handle>& handles) {
  if (names.size() > 1) {
    for (const auto& [id, name] : names) handles.emplace_back(open, id);
  }
  if (handles.empty() || !take_unused(open, handles)) {
    handles.clear();
    for (const auto& [id, name] : names) {
      const auto taken = handles.emplace_back(open, id).take(Takeover::kForce);
      if (!taken) return fail_in(fmt::format("cannot open disk {}", quote(name)), taken.error());
    }
  }
  std::vector<Disk*> disks;
  for (OpenDisks::Handle& handle : handles) {
    Disk* const disk = VDISK_TRY(handle.disk(Takeover::kForce));
    disks.push_back(disk);
  }
  return disks;
}

}  // namespace

Status SnapshotCommands::take(std::span<const std::string> texts, const std::string& series) {
  if (!series.empty()) VDISK_TRY(vdiskmap::check_name(series));
  const auto refs = VDISK_TRY(parse_snapshots(texts));
  std::set<std::string> disk_names;
  for (const Ref& ref : refs) disk_names.insert(ref.disk);
  const CatalogLock lock = VDISK_TRY(locks_.lock_names(std::move(disk_names)));

  std::vector<SnapshotRecord> snapshots;
  std::map<DiskId, std::string> names;  // In the order of their ids, as Disk::capture needs them.
  for (const Ref& ref : refs) {
    const DiskId id = VDISK_TRY(lock.find_disk(ref.disk)).id;
    const auto existing = maps_.snapshots.find(id, ref.snapshot);
    if (existing) {
      return fail(Code::kExists,
                  "snapshot {} already exists; choose another name, or delete it first",
                  quote(ref.text()));
    }
    if (!existing.is(Code::kNotFound)) return Failure(existing.error());
    snapshots.push_back(
        {id, ref.snapshot, 0, {}, {}, clock_.unix_seconds(), {{random_id()}, series}});
    names.emplace(id, ref.disk);
  }

  std::deque<OpenDisks::Handle> handles;
  const std::vector<Disk*> disks = VDISK_TRY(open_together(open_, names, handles));
  const SharingIntent intent = VDISK_TRY(gc_.declare_intent());
  const std::vector<Image> images = VDISK_TRY(Disk::capture(disks));
  for (SnapshotRecord& snapshot : snapshots) {
    const Image& image = images[std::distance(names.begin(), names.find(snapshot.disk))];
    snapshot.size = image.size;
    snapshot.root = image.root;
    snapshot.generation = image.generation;
    snapshot.branch = image.branch;
  }
  return maps_.snapshots.add(snapshots);
}

Status SnapshotCommands::remove_by_id(const SnapshotRecord& snapshot) {
  const ImageId id{snapshot.disk, snapshot.name, snapshot.generation};
  const Ref ref = VDISK_TRY(find_by_id(maps_, id)).ref();
  const CatalogLock lock = VDISK_TRY(checks_.lock_detached(ref));
  if (VDISK_TRY(find_by_id(maps_, id)).disk.name != ref.disk)
    return fail(Code::kConflict, "disk {} has been renamed; try again", quote(ref.disk));
  VDISK_TRY(maps_.snapshots.remove(snapshot.disk, snapshot.name, snapshot.lineage.id));
  budget_.count_release();
  return {};
}

Status SnapshotCommands::mark_copied(const std::string& text) {
  const Ref ref = VDISK_TRY(Ref::parse_snapshot(text));
  const CatalogLock lock = VDISK_TRY(locks_.lock_names({ref.disk}));
  return maps_.snapshots.mark_copied(VDISK_TRY(lock.find(ref)).disk.id, ref.snapshot);
}

}  // namespace vdisk::blockdev
